"""`aliquot run`: the daemon, and if asked its dashboard."""

import argparse
import asyncio
import sys

from aliquot.cli.demo import dashboard
from aliquot.cli.demo.process import free_port, port_number
from aliquot.cli.import_tuning import tuned_imports
from aliquot.metrology.errors import InputError
from aliquot.records.errors import StorageError

with tuned_imports():
    from aliquot.config.loading import DEFAULT_NAME, load_settings
    from aliquot.daemon.allocator import share_freed_memory
    from aliquot.daemon.logs import LEVELS, configure_logs
    from aliquot.daemon.notify import Supervisor
    from aliquot.daemon.service import serve_until_signalled


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "config",
        nargs="?",
        default=DEFAULT_NAME,
        metavar="CONFIG",
        help="the bench's TOML file (default: %(default)s)",
    )
    parser.add_argument(
        "--dashboard", action="store_true", help="also run the dashboard, and print its address"
    )
    parser.add_argument(
        "--dashboard-port",
        type=port_number,
        metavar="N",
        help="as --dashboard, on this port (default: 8080 if free)",
    )
    parser.add_argument("--log-level", choices=LEVELS, default="info")
    parser.epilog = "Exit status: 0 when stopped, 2 for a mistake that a restart will not mend, 1 otherwise."


def main(args: argparse.Namespace) -> int:
    configure_logs(args.log_level)
    share_freed_memory()
    try:
        asyncio.run(_serve(args))
    except (InputError, StorageError) as error:
        Supervisor().tell(str(error))
        raise
    return 0


async def _serve(args: argparse.Namespace) -> None:
    settings = load_settings(args.config)
    if not (args.dashboard or args.dashboard_port):
        return await serve_until_signalled(settings)
    if not dashboard.is_installed():
        raise InputError(f"the dashboard is an extra, and it is not installed. {dashboard.HOW_TO_INSTALL}")
    port = free_port(args.dashboard_port or dashboard.USUAL_PORT)
    if args.dashboard_port not in (None, port):
        raise InputError(f"port {args.dashboard_port} is taken. Choose another with --dashboard-port.")
    if not settings.lab.name:
        print(
            f"Certificates will lack the lab's name. Give it under [lab] in {args.config}.", file=sys.stderr
        )
    # It prints its own address and errors. If it fails, the bench goes on, so that no run is lost.
    async with dashboard.dashboard_process(
        [f"--config={args.config}", f"--port={port}", "--log-level=error"]
    ):
        return await serve_until_signalled(settings)
