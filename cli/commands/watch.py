"""`aliquot watch`: every bench on a broker, in a terminal."""

import argparse
import signal
import sys
import threading
import time

from rich.console import Console
from rich.live import Live

from aliquot.cli.broker_flags import add_broker_flags, broker_of, config_of
from aliquot.clients.bench_state import BenchState, BenchStates
from aliquot.clients.feed import Feed
from aliquot.clients.session import Session
from aliquot.clients.terminal.watch import screen, view

FRAME_S = 0.25
LISTEN_S = 1.0
CONNECT_S = 5.0
FIRST_MESSAGE_S = 12.0
"""A bench that is online sends something at least this often."""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("benches", metavar="BENCH", nargs="*", help="show only these (default: all)")
    parser.add_argument(
        "--once", action="store_true", help="print once and exit; the default if the output is no terminal"
    )
    add_broker_flags(parser, "take the broker and its login from this bench's TOML file")
    parser.epilog = "Ctrl-C ends it. With --once, the exit status is 1 if the broker cannot be reached."


def main(args: argparse.Namespace) -> int:
    console, states = Console(highlight=False), BenchStates()
    with Session(broker_of(args, config_of(args))) as session:
        feed = Feed(session, states)
        if args.once or not sys.stdout.isatty() or console.is_dumb_terminal:
            _listen(feed, states)
            console.print(view(states, args.benches))
            return 1 if states.outage else 0
        _follow(feed, states, console, args.benches)
    return 0


def _listen(feed: Feed, states: BenchStates) -> None:
    """Waits until each bench that claims to be online has sent a message."""

    def heard(bench: BenchState) -> bool:
        return states.presence(bench) != "unconfirmed"

    began_s = time.monotonic()
    while states.outage and time.monotonic() < began_s + CONNECT_S:
        time.sleep(0.05)
        feed.drain()
    began_s = time.monotonic()
    while not states.outage and time.monotonic() < began_s + FIRST_MESSAGE_S:
        time.sleep(LISTEN_S)
        feed.drain()
        if all(map(heard, states.benches)):
            return


def _follow(feed: Feed, states: BenchStates, console: Console, only: list[str]) -> None:
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):  # so that the terminal gets its screen and cursor back
        signal.signal(number, lambda *_: stop.set())
    with Live(console=console, screen=True, auto_refresh=False) as live:
        while not stop.is_set():
            time.sleep(FRAME_S)
            feed.drain()
            live.update(screen(console, states, only), refresh=True)
