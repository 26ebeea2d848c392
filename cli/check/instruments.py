"""Judges what the probes of the balances and sensors found, and what the config says of the room."""

import os
from collections.abc import Iterator
from datetime import date
from decimal import Decimal

from aliquot.cli.check.report import CheckEntry
from aliquot.config.balances import BalanceSettings
from aliquot.config.sensors import SensorSettings
from aliquot.config.settings import Settings
from aliquot.instruments.balance.probe import MIN_READINGS_PER_S, BalanceProbe
from aliquot.instruments.discovery import serial_ports
from aliquot.instruments.sensors.probe import SensorProbe
from aliquot.instruments.status import Status, serials_differ
from aliquot.metrology.environment import KEYS, Quantity
from aliquot.protocols.sensors.catalog import sensor_model

_UNITS = {"air": "°C", "water": "°C", "humidity": "%", "pressure": "hPa"}
_HIGHEST_MMHG = 800  # 1067 hPa
_PLACEHOLDER = "/YOUR-"  # in the config that `aliquot init` writes


def balance_entry(name: str, table: BalanceSettings, probe: BalanceProbe, today: date) -> CheckEntry:
    if not table.port:
        facts = ["The weighings are typed, so there is nothing to try."]
        return CheckEntry(f"{name}: no cable", facts=facts, problems=list(_overdue(table, today)))
    setting = f", {table.serial_setting}" if table.port.startswith("/") else ""
    entry = CheckEntry(f"{name}: {table.dialect.title} on {table.port}{setting}")
    _add_status(entry, table, probe.status, today)
    if table.print_key and probe.mass_g is None and not probe.status.reason:
        entry.tried = False
        entry.facts.append("The port opens, but the print key was not pressed. Press it during the check.")
    if probe.mass_g is None or probe.step_mg is None or probe.status.reason:
        return entry
    step = Decimal(f"{probe.step_mg:g}").normalize()
    entry.facts.append(shown_reading(probe))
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
    if probe.is_too_slow:
        entry.problems.append(
            f"Weighing needs {MIN_READINGS_PER_S} readings a second. Lower poll_s, or raise the baud rate "
            "or the output rate in the balance's menu, and let it send without waiting for stability. "
            "If it cannot, set print_key = true."
        )
    return entry


def shown_reading(probe: BalanceProbe) -> str:
    decimals = max(0, 3 - Decimal(f"{probe.step_mg:g}").adjusted())
    state = {True: "stable", False: "not stable", None: "no stability mark"}[probe.stable]
    how = "from the print key" if probe.print_key else f"{round(probe.readings_per_s, 1):g} readings a second"
    return f"{probe.mass_g:.{decimals}f} g, {state}, {how}"


def sensor_entry(name: str, table: SensorSettings, probe: SensorProbe | None, today: date) -> CheckEntry:
    entry = CheckEntry(f"{name}: {table.title}{_connection(table)}", tried=bool(probe))
    if not probe:
        entry.facts.append("It publishes by itself; `aliquot watch` shows its values once the bench runs.")
        entry.problems += _overdue(table, today)
        return entry
    _add_status(entry, table, probe.status, today)
    if values := [f"{q} {v:.6g} {_UNITS[q]}" for q, v in probe.values.items() if v is not None]:
        entry.facts.append(", ".join(values))
    if not probe.ok and not probe.status.reason:
        entry.problems.append("A value is missing. Check `measures` and the sensor's probe.")
    if not probe.status.online and table.model != "custom":
        entry.notes += _changed_from_factory(table)
    if pressure := probe.values.get("pressure"):
        entry.notes += _mmhg_warning(pressure, 'give units = { pressure = "mmHg" }')
    return entry


def _connection(table: SensorSettings) -> str:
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


def _mmhg_warning(pressure_hpa: float, remedy: str) -> Iterator[str]:
    if pressure_hpa <= _HIGHEST_MMHG:
        height_m = 44_330 * (1 - (pressure_hpa / 1013.25) ** 0.1903)  # the standard atmosphere
        yield (
            f"{pressure_hpa:g} hPa is the pressure some {round(height_m, -2):.0f} m above the sea. "
            f"If the bench is much lower, the figure is in mmHg: {remedy}."
        )


def _add_status(
    entry: CheckEntry, table: BalanceSettings | SensorSettings, status: Status, today: date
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


def unmeasured(settings: Settings) -> list[Quantity]:
    measured = {quantity for sensor in settings.sensors.values() for quantity in sensor.measures}
    return [q for q, key in KEYS.items() if q not in measured and getattr(settings.room, key) is None]


def lab_notes(settings: Settings) -> Iterator[str]:
    if lacking := [key for key in ("name", "address") if not getattr(settings.lab, key)]:
        what = " and ".join(lacking)
        yield f"certificates will lack the lab's {what}. Give {what} under [lab] before the first run."


def room_notes(settings: Settings) -> Iterator[str]:
    if lacking := unmeasured(settings):
        yield (
            f"nothing measures {', '.join(lacking)}. The dashboard asks for these values. A rig states "
            f"{', '.join(KEYS[quantity] for quantity in lacking)} by `set_environment`."
        )
    for name, sensor in settings.sensors.items():
        for key in (KEYS[quantity] for quantity in sensor.measures):
            if (value := getattr(settings.room, key)) is not None:
                yield (
                    f"if sensors.{name} fails, runs go on with {key} = {value:g} from [room]. "
                    "Remove that line unless this is meant."
                )
    if stated_hpa := settings.room.pressure_hpa:
        yield from _mmhg_warning(stated_hpa, "multiply pressure_hpa by 1.333")
