"""`aliquot check`: try a config's instruments and broker, and say what is wrong and what to do about it."""

import argparse
import asyncio
import os
import re
import shlex
import shutil
import sys
import textwrap
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from decimal import Decimal

import structlog
from rich.console import Console
from rich.text import Text

from aliquot.cli.files import naming, read_bytes
from aliquot.cli.folders import folder_fault
from aliquot.config.balances import BalanceSettings
from aliquot.config.loading import load_settings
from aliquot.config.sensors import SensorSettings
from aliquot.config.settings import Settings
from aliquot.daemon.mqtt.probe import probe_broker, probe_embedded
from aliquot.instruments.balance.probe import BalanceProbe, probe_balance
from aliquot.instruments.discovery import serial_ports
from aliquot.instruments.sensors.probe import PortTap, SensorProbe, probe_sensors
from aliquot.instruments.status import Status, serials_differ
from aliquot.metrology.environment import KEYS, Quantity
from aliquot.protocols.framing import printable
from aliquot.protocols.sensors.catalog import sensor_model
from aliquot.records.journal.lock import is_in_use

_LEAST_READINGS_PER_S = 2  # what the detector needs
_UNITS = {"air": "°C", "water": "°C", "humidity": "%", "pressure": "hPa"}
_INDENT = 6
_HIGHEST_MMHG = 800  # 1067 hPa
_PLACEHOLDER = "/YOUR-"  # in the config that `aliquot init` writes


@dataclass(slots=True)
class _Entry:
    heading: str
    tried: bool = True
    facts: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", metavar="CONFIG", help="the bench's TOML file")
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
    config = shlex.quote(args.config)
    if is_in_use(settings.bench.state_dir):
        # Over TCP nothing keeps a second program out, and the daemon could take our answers for its own.
        print(
            f"The config has no mistakes, but a daemon is running on {settings.bench.state_dir}, so no "
            f"instrument was tried. `aliquot watch --config {config}` shows them. To try them here, "
            "stop it first: Ctrl-C in its terminal, or `sudo systemctl stop aliquot`."
        )
        return 1
    logging = structlog.get_config()
    structlog.configure(logger_factory=structlog.ReturnLoggerFactory())  # the report says it all
    try:
        entries = asyncio.run(_try_all(settings, _traffic_printer() if args.raw else None))
    finally:
        structlog.configure(**logging)
    entries += _folder_failures(settings)
    console = Console(soft_wrap=True)
    for entry in entries:
        _show(console, entry)
    for note in _room_notes(settings):
        _say(console, f"Note: {note}", "yellow", indent=0)
        console.print()
    if failed := sum(bool(entry.problems) for entry in entries):
        print(
            f"{failed} of {len(entries)} failed."
            + ("" if args.raw else " --raw shows the instruments' traffic.")
        )
        return 1
    done = "All is well." if all(entry.tried for entry in entries) else "All that could be tried is well."
    if lacking := _lacking(settings):
        done = f"Nothing failed, but a run needs a value for {', '.join(lacking)}."
    print(f"{done} Start the bench: aliquot run {config}")
    return 0


async def _try_all(settings: Settings, tap: PortTap | None) -> list[_Entry]:
    today = datetime.now(UTC).date()

    async def balance(name: str, table: BalanceSettings) -> _Entry:
        own_tap = (lambda way, data: tap(table.port, way == "sent", data)) if tap else None
        return _balance_entry(name, table, await probe_balance(name, table, own_tap), today)

    balances, sensors, brokers = await asyncio.gather(
        asyncio.gather(*(balance(name, table) for name, table in settings.balances.items())),
        probe_sensors(settings.sensors, tap),
        _try_brokers(settings),
    )
    room = [_sensor_entry(name, table, sensors.get(name), today) for name, table in settings.sensors.items()]
    return [*balances, *room, *brokers]


async def _try_brokers(settings: Settings) -> list[_Entry]:
    if mqtt := settings.mqtt:
        names = list(mqtt.url)
        faults = await asyncio.gather(*(asyncio.to_thread(probe_broker, mqtt, url) for url in names))
    else:
        names = [f"embedded, on {settings.broker.host} port {settings.broker.port}"]
        faults = [await asyncio.to_thread(probe_embedded, settings.broker)]
    return [
        _Entry(f"broker: {name}", problems=[re.sub(r"^[a-z](?=[a-z]* )", _capital, fault)] if fault else [])
        for name, fault in zip(names, faults, strict=True)
    ]


def _folder_failures(settings: Settings) -> Iterator[_Entry]:
    if fault := folder_fault(settings.bench.state_dir, "bench.state_dir", files_too=True):
        yield _Entry(f"journal: in {settings.bench.state_dir}", problems=[fault])
    if (folder := settings.certificates.folder) and (fault := folder_fault(folder, "certificates.folder")):
        yield _Entry(f"certificates: in {folder}", problems=[fault])


def _capital(letter: re.Match[str]) -> str:
    return letter[0].upper()


def _balance_entry(name: str, table: BalanceSettings, probe: BalanceProbe, today: date) -> _Entry:
    setting = f", {table.serial_setting}" if table.port.startswith("/") else ""
    entry = _Entry(f"{name}: {table.dialect.title} on {table.port}{setting}")
    _judge_status(entry, table, probe.status, today)
    if probe.mass_g is None or probe.step_mg is None or probe.status.reason:
        return entry
    step = Decimal(f"{probe.step_mg:g}").normalize()
    decimals, rate = max(0, 3 - step.adjusted()), probe.readings_per_s
    state = "stable" if probe.stable else "not stable"
    entry.facts.append(f"{probe.mass_g:.{decimals}f} g, {state}, {round(rate, 1):g} readings a second")
    stated = Decimal(f"{table.readability_mg:g}")
    shows = f"Its last digit is {step:f} mg, but readability_mg is {stated:f}."
    if step == stated * 1000:
        entry.problems.append(f"{shows} That key is in mg, not g: write {step:f}.")
    elif probe.step_mg > table.readability_mg * 1.01:
        entry.problems.append(
            f"{shows} Correct that, or switch the balance to its fine range and full display."
        )
    elif probe.step_mg * 5.01 < table.readability_mg:  # a last digit may count in twos or fives
        entry.notes.append(f"{shows} With the finer figure, smaller volumes can be tested.")
    if rate < _LEAST_READINGS_PER_S * 0.95:
        entry.problems.append(
            f"Weighing needs {_LEAST_READINGS_PER_S} readings a second. Lower poll_s, or raise the baud rate "
            "or the output rate in the balance's menu, and let it send without waiting for stability."
        )
    return entry


def _sensor_entry(name: str, table: SensorSettings, probe: SensorProbe | None, today: date) -> _Entry:
    entry = _Entry(f"{name}: {table.title}{_whereabouts(table)}", tried=bool(probe))
    if not probe:
        entry.facts.append("It publishes by itself; `aliquot watch` shows its values once the bench runs.")
        entry.problems += _overdue(table, today)
        return entry
    _judge_status(entry, table, probe.status, today)
    if values := [f"{q} {v:.6g} {_UNITS[q]}" for q, v in probe.values.items() if v is not None]:
        entry.facts.append(", ".join(values))
    if not probe.ok and not probe.status.reason:
        entry.problems.append("A value is missing. Check `measures` and the sensor's probe.")
    if not probe.status.online and table.model != "custom":
        entry.notes += _changed_from_factory(table)
    if pressure := probe.values.get("pressure"):
        entry.notes += _mmhg_doubt(pressure, 'give units = { pressure = "mmHg" }')
    return entry


def _whereabouts(table: SensorSettings) -> str:
    if not table.port:
        return ""
    model = table.description
    setting = f", {model.serial}" if table.port.startswith("/") else ""
    return f" on {table.port}{setting}" + (f", unit {model.unit_id}" if model.modbus else "")


def _changed_from_factory(table: SensorSettings) -> Iterator[str]:
    """Such a key is often left over from the model that stood in the table before."""
    factory = sensor_model(table.model)
    if table.unit_id not in (None, factory.unit_id):
        yield f"It leaves the factory with unit_id = {factory.unit_id}."
    if table.serial not in (None, factory.serial) and str(table.port).startswith("/"):
        yield f'It leaves the factory with serial = "{factory.serial}".'


def _mmhg_doubt(pressure_hpa: float, remedy: str) -> Iterator[str]:
    if pressure_hpa <= _HIGHEST_MMHG:
        height_m = 44_330 * (1 - (pressure_hpa / 1013.25) ** 0.1903)  # the standard atmosphere
        yield (
            f"{pressure_hpa:g} hPa is the pressure some {round(height_m, -2):.0f} m above the sea. "
            f"If the bench is much lower, the figure is in mmHg: {remedy}."
        )


def _judge_status(
    entry: _Entry, table: BalanceSettings | SensorSettings, status: Status, today: date
) -> None:
    who = status.identity
    details = (("", who.model), ("serial number ", who.serial_number), ("firmware ", who.firmware))
    if known := [label + value for label, value in details if value]:
        entry.facts.append(", ".join(known))
    if status.reason and _PLACEHOLDER in str(table.port):
        entry.problems.append(
            "`port` is still the example's. Put in yours, which `aliquot init --ports` lists, "
            "or remove the table if there is no such instrument."
        )
    elif status.reason:
        entry.problems.append(status.reason)
    if serials_differ(table.serial_number, who.serial_number):
        entry.problems.append(
            f"The config expects serial number {table.serial_number}. If two ports are swapped, "
            "swap them back; if the instrument is new, change serial_number and its calibration."
        )
    elif table.serial_number and status.online and not who.serial_number:
        entry.notes.append("It reports no serial number, so a swap would go unnoticed.")
    entry.problems += _overdue(table, today)
    if table.port and table.port.startswith("/"):
        entry.notes += _port_notes(table.port)


def _overdue(table: BalanceSettings | SensorSettings, today: date) -> Iterator[str]:
    if (due := table.calibration.due) and due < today:
        yield f"Its calibration was due on {due}; results will say so. Have it calibrated and change `due`."


def _port_notes(path: str) -> Iterator[str]:
    if not os.path.exists(path):  # noqa: PTH110 (Path.exists raises on a folder that is closed to us)
        if adapters := [port.name for port in serial_ports() if port.usb]:
            yield f"Plugged in now: {', '.join(adapters)}"
    elif path.startswith(("/dev/ttyUSB", "/dev/ttyACM")):
        for port in serial_ports():
            if port.device == path != port.name:
                yield f'{path} may be another adapter after a reboot. Prefer port = "{port.name}".'


def _lacking(settings: Settings) -> list[Quantity]:
    measured = {quantity for sensor in settings.sensors.values() for quantity in sensor.measures}
    return [q for q, key in KEYS.items() if q not in measured and getattr(settings.room, key) is None]


def _room_notes(settings: Settings) -> Iterator[str]:
    if lacking := _lacking(settings):
        yield (
            f"nothing measures {', '.join(lacking)}. Add a sensor, or state "
            f"{', '.join(KEYS[quantity] for quantity in lacking)} under [room] or by `set_environment`."
        )
    for name, sensor in settings.sensors.items():
        for key in (KEYS[quantity] for quantity in sensor.measures):
            if (value := getattr(settings.room, key)) is not None:
                yield (
                    f"if sensors.{name} fails, runs go on with {key} = {value:g} from [room]. "
                    "Remove that line unless this is meant."
                )
    if stated_hpa := settings.room.pressure_hpa:
        yield from _mmhg_doubt(stated_hpa, "multiply pressure_hpa by 1.333")


def _show(console: Console, entry: _Entry) -> None:
    word, style = (
        ("FAIL", "red") if entry.problems else ("ok", "green") if entry.tried else ("skip", "yellow")
    )
    console.print(Text.assemble((word.ljust(_INDENT), f"bold {style}"), (_plain(entry.heading), "bold")))
    for fact in entry.facts:
        _say(console, fact, "")
    for problem in entry.problems:
        _say(console, problem, "red")
    for note in entry.notes:
        _say(console, f"Note: {note}", "yellow")
    console.print()


def _say(console: Console, text: str, style: str, indent: int = _INDENT) -> None:
    # Only a terminal gets wrapped lines, so that a log can be searched for a sentence.
    width = min(shutil.get_terminal_size().columns, 110) if sys.stdout.isatty() else sys.maxsize
    margin = " " * indent
    wrapper = textwrap.TextWrapper(width, margin, margin, break_long_words=False, break_on_hyphens=False)
    console.print(Text(wrapper.fill(_plain(text)), style))


def _plain(text: str) -> str:
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def _traffic_printer() -> PortTap:
    began_s = time.monotonic()

    def show(port: str, sent: bool, data: bytes) -> None:
        # Modbus frames read best as hex, and lines as text, also with the parity bit left in.
        is_text = all(byte & 0x7F >= 0x20 or byte & 0x7F in b"\r\n\t\x1b" for byte in data)
        shown = f"'{printable(data, len(data))}'" if is_text else data.hex(" ")
        print(f"{time.monotonic() - began_s:6.3f} {port} {'>' if sent else '<'} {shown}", file=sys.stderr)

    return show
