"""`python -m aliquot.daemon` is the `aliquot` command."""

import sys

from aliquot.cli import main

sys.exit(main())
