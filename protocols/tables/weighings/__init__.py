"""Reads tables of weighings as people lay them out. `read_tests` is the way in.

`layout` finds where the tables stand, `meaning` and `columns` what the words say, `entries` brings every
layout into one form, `selection` sorts that into tests, and `masses` and `conditions` read the numbers.
"""

from aliquot.protocols.tables.weighings.reading import ROLES, Given, headings_of, read_tests

__all__ = ["ROLES", "Given", "headings_of", "read_tests"]
