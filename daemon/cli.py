"""The released path of `aliquot.cli.main`."""

from aliquot.cli import main as main
