"""`aliquot check`: try a config's instruments and broker, and say what is wrong and what to do about it."""

import argparse
import asyncio
import re
import shlex
import sys
from collections.abc import Iterator
from datetime import UTC, datetime

from rich.console import Console

from aliquot.cli.check.folders import folder_fault
from aliquot.cli.check.instruments import balance_entry, lab_notes, room_notes, sensor_entry, unmeasured
from aliquot.cli.check.report import CheckEntry, print_entry, print_wrapped, traffic_printer, without_logs
from aliquot.cli.files import naming, read_bytes
from aliquot.config.balances import BalanceSettings
from aliquot.config.loading import DEFAULT_NAME, load_settings
from aliquot.config.settings import Settings
from aliquot.daemon.mqtt.probe import probe_broker, probe_embedded
from aliquot.instruments.balance.probe import PRINT_KEY_WAIT_S, probe_balance
from aliquot.instruments.sensors.probe import PortTap, probe_sensors
from aliquot.records.journal.lock import is_in_use


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "config",
        nargs="?",
        default=DEFAULT_NAME,
        metavar="CONFIG",
        help="the bench's TOML file (default: %(default)s)",
    )
    parser.add_argument("--raw", action="store_true", help="show the traffic, on standard error")
    parser.epilog = (
        "Only queries are sent. Exit status: 0 if nothing fails, 2 for a mistake in the config, 1 otherwise."
    )


def main(args: argparse.Namespace) -> int:
    settings = load_settings(args.config)
    if logo := settings.certificates.logo:
        from aliquot.certificates import check_logo

        with naming(str(logo)):
            check_logo(read_bytes(str(logo)))
    if seal := settings.certificates.seal:
        from aliquot.certificates import check_seal

        check_seal(seal)
    config = shlex.quote(args.config)
    if is_in_use(settings.bench.state_dir):
        # Over TCP nothing keeps a second program out, and the daemon could take our answers for its own.
        print(
            f"The config has no mistakes, but a daemon is running on {settings.bench.state_dir}, so no "
            f"instrument was tried. `aliquot watch --config {config}` shows them. To try them here, "
            "stop it first: Ctrl-C in its terminal, or `sudo systemctl stop aliquot`."
        )
        return 1
    with without_logs():
        entries = asyncio.run(_try_all(settings, traffic_printer() if args.raw else None))
    entries += _folder_failures(settings)
    console = Console(soft_wrap=True)
    for entry in entries:
        print_entry(console, entry)
    for note in (*room_notes(settings), *lab_notes(settings)):
        print_wrapped(console, f"Note: {note}", "yellow", indent=0)
        console.print()
    if failed := sum(bool(entry.problems) for entry in entries):
        print(
            f"{failed} of {len(entries)} failed."
            + ("" if args.raw else " --raw shows the instruments' traffic.")
        )
        return 1
    done = "All is well." if all(entry.tried for entry in entries) else "All that could be tried is well."
    if lacking := unmeasured(settings):
        done = f"Nothing failed, but a run needs a value for {', '.join(lacking)}."
    print(f"{done} Start the bench: aliquot run --dashboard {config}")
    return 0


async def _try_all(settings: Settings, tap: PortTap | None) -> list[CheckEntry]:
    today = datetime.now(UTC).date()

    async def balance(name: str, table: BalanceSettings) -> CheckEntry:
        own_tap = (lambda way, data: tap(str(table.port), way == "sent", data)) if tap else None
        key_wait_s = PRINT_KEY_WAIT_S if sys.stdin.isatty() else 0  # otherwise nobody is there to press it
        if table.print_key and key_wait_s:
            print(f"Press the print key of the balance {name} within {key_wait_s:g} s.", flush=True)
        return balance_entry(name, table, await probe_balance(name, table, own_tap, key_wait_s), today)

    balances, sensors, brokers = await asyncio.gather(
        asyncio.gather(*(balance(name, table) for name, table in settings.balances.items())),
        probe_sensors(settings.sensors, tap),
        _try_brokers(settings),
    )
    room = [sensor_entry(name, table, sensors.get(name), today) for name, table in settings.sensors.items()]
    return [*balances, *room, *brokers]


async def _try_brokers(settings: Settings) -> list[CheckEntry]:
    if mqtt := settings.mqtt:
        names = list(mqtt.url)
        faults = await asyncio.gather(
            *(asyncio.to_thread(probe_broker, mqtt, url, settings.bench.id) for url in names)
        )
    else:
        names = [f"embedded, on {settings.broker.host} port {settings.broker.port}"]
        faults = [await asyncio.to_thread(probe_embedded, settings.broker)]
    sentences = [[re.sub(r"^[a-z]+ ", lambda word: word[0].title(), f)] if f else [] for f in faults]
    return [CheckEntry(f"broker: {name}", problems=each) for name, each in zip(names, sentences, strict=True)]


def _folder_failures(settings: Settings) -> Iterator[CheckEntry]:
    if fault := folder_fault(settings.bench.state_dir, "bench.state_dir", files_too=True):
        yield CheckEntry(f"journal: in {settings.bench.state_dir}", problems=[fault])
    if (folder := settings.certificates.folder) and (fault := folder_fault(folder, "certificates.folder")):
        yield CheckEntry(f"certificates: in {folder}", problems=[fault])
