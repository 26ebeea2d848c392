"""The released path of `aliquot.certificates`."""

from aliquot.certificates import file_name as file_name
from aliquot.certificates import render as render
