"""`aliquot run`: the daemon."""

import argparse
import asyncio

from aliquot.cli.import_tuning import tuned_imports
from aliquot.metrology.errors import InputError
from aliquot.records.errors import StorageError

with tuned_imports():
    from aliquot.config.loading import load_settings
    from aliquot.daemon.logs import LEVELS, configure_logs
    from aliquot.daemon.notify import Supervisor
    from aliquot.daemon.service import serve_until_signalled


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", metavar="CONFIG", help="the bench's TOML file")
    parser.add_argument("--log-level", choices=LEVELS, default="info")
    parser.epilog = "Exit status: 0 when stopped, 2 for a mistake that a restart will not mend, 1 otherwise."


def main(args: argparse.Namespace) -> int:
    configure_logs(args.log_level)
    try:
        asyncio.run(serve_until_signalled(load_settings(args.config)))
    except (InputError, StorageError) as error:
        Supervisor().tell(str(error))
        raise
    return 0
