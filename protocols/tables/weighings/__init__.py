"""Reads tables of weighings as people lay them out. `read_tests` is the way in.

`layout` finds where the tables stand, and `meaning`, `columns` and `series` what they hold. `entries` brings
every layout into one form, `selection` sorts that into tests, and `masses` and `conditions` read the numbers.
"""

from aliquot.protocols.tables.weighings.reading import ROLES, headings_of, read_tests
from aliquot.protocols.tables.weighings.run_keys import Given

__all__ = ["ROLES", "Given", "headings_of", "read_tests"]
