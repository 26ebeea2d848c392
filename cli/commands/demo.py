"""`aliquot demo`: a simulated bench, the daemon, a robot rig and the dashboard, with nothing to set up."""

import argparse
import os
import signal
import sys
import tempfile
from pathlib import Path

from rich.console import Console

from aliquot.cli.demo.certificate import USUAL_FOLDER
from aliquot.cli.demo.dashboard import USUAL_PORT
from aliquot.cli.demo.process import port_number, run_until_signalled
from aliquot.cli.demo.runner import Demo
from aliquot.clients.session import RequestError
from aliquot.config.mqtt import BrokerSettings
from aliquot.daemon.logs import configure_logs
from aliquot.metrology.errors import InputError


class _Console(Console):
    def on_broken_pipe(self) -> None:
        """The reader, such as `head`, closed the pipe. Any task may notice, so stop as on a signal."""
        self.quiet = True
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        signal.raise_signal(signal.SIGTERM)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--once", action="store_true", help="do one calibration, print its result and exit")
    parser.add_argument(
        "-o", "--output", type=Path, metavar="FOLDER", help=f"for the certificate (default: ./{USUAL_FOLDER})"
    )
    parser.add_argument("--no-dashboard", action="store_true", help="do not start the dashboard")
    for flag, usual in (("--broker-port", BrokerSettings().port), ("--dashboard-port", USUAL_PORT)):
        parser.add_argument(flag, type=port_number, metavar="N", help=f"default: {usual}, or a free one")


def main(args: argparse.Namespace) -> int:
    if args.output:
        _require_writable(args.output)
    configure_logs("warning")
    with tempfile.TemporaryDirectory(prefix="aliquot-demo-") as folder:
        demo = Demo(_Console(highlight=False), Path(folder), args.output, args.broker_port)
        try:
            number = run_until_signalled(
                demo.once() if args.once else demo.stay(not args.no_dashboard, args.dashboard_port)
            )
        except RequestError as error:
            print(f"aliquot demo: the rig had to stop. {error.sentence}", file=sys.stderr)
            return 1
    return 128 + number if number and args.once else 0


def _require_writable(folder: Path) -> None:
    """Fail now, and not after the calibration."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}. Name another folder.") from None
