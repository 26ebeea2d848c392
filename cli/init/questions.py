"""The questions of `aliquot init`: the lab, the balance, which is tried at once, and the sensors."""

import asyncio
from collections.abc import Sequence

from aliquot.cli.check.instruments import shown_reading
from aliquot.cli.check.report import without_logs
from aliquot.cli.files import validated
from aliquot.cli.init.draft import ConfigDraft
from aliquot.cli.init.prompts import ask, choose
from aliquot.config.balances import MANUAL
from aliquot.config.ports import parse_port, parse_serial
from aliquot.config.sensors import SensorSettings
from aliquot.instruments.discovery import serial_ports
from aliquot.instruments.sensors.probe import probe_sensors
from aliquot.metrology.errors import InputError
from aliquot.metrology.result import Lab
from aliquot.protocols.balances import custom
from aliquot.protocols.balances.diagnosis import other_dialects, sample_line
from aliquot.protocols.balances.registry import DIALECTS
from aliquot.protocols.framing import printable
from aliquot.protocols.sensors.catalog import model_names, sensor_model
from aliquot.protocols.tables.quantities import parse_quantity

_PLAIN_PATTERN = r" *(?P<sign>[-+]?) *(?P<value>[0-9]+[.,][0-9]+) *(?P<unit>[a-z]+) *"
_MAKES = {name: dialect.title for name, dialect in DIALECTS.items()} | {
    custom.NAME: "Another or unknown make, which sends by itself or on its print key",
    MANUAL: "No cable: the weighings are typed",
}


def ask_all(draft: ConfigDraft) -> None:
    """Fill in the draft. The balance's questions are left out if the flags have named its protocol."""
    print("A few questions set up the bench. Enter takes the answer in [brackets]; Ctrl-C stops.\n")
    _ask_lab(draft, "name", "The lab's name, for its certificates")
    _ask_lab(draft, "address", "Its address, on one line")
    if not draft.balance.get("protocol"):
        _ask_balance(draft)
    found_mg = _try_until_settled(draft)
    known_mg = draft.balance.get("readability_mg") or found_mg
    draft.balance["readability_mg"] = ask(
        "\nThe smallest step of the balance's display, such as 0.0001 g or 0.01 mg",
        lambda text: _readability_mg(text, found_mg),
        f"{known_mg:g} mg" if known_mg else "",
    )
    while draft.unmeasured() and _ask_sensor(draft):
        pass


def _ask_lab(draft: ConfigDraft, key: str, question: str) -> None:
    def parse(text: str) -> str | None:
        validated(Lab, {key: text or None})
        return text or None

    draft.lab[key] = draft.lab.get(key) or ask(question, parse)


def _readability_mg(text: str, sent_mg: float | None) -> float:
    """The unit is required: grams taken for milligrams would let a coarse balance judge small volumes."""
    if not text[-1:].isalpha():
        raise InputError("give the figure with its unit, g or mg")
    if not 1e-4 <= (readability_mg := parse_quantity(text, "mg")) <= 1e6:
        raise InputError("no balance has that step. Check the unit")
    if sent_mg and sent_mg > readability_mg * 1.01:
        raise InputError(f"the balance sends steps of {sent_mg:g} mg, and nothing finer")
    return readability_mg


def _ask_port(instrument: str, taken: Sequence[str] = (), schemes: Sequence[str] = ("tcp",)) -> str:
    def parse(text: str) -> str:
        if (port := str(parse_port(text, schemes))) in taken:
            raise InputError("the balance has that port")
        return port

    ports = [port for port in serial_ports() if port.name not in taken]
    options = {port.name: f"{port.name}  {printable(port.description.encode())}" for port in ports}
    how = "Give its number, or type" if ports else "No serial port was found. Type"
    question = f"The port of {instrument}? {how} a path or tcp://host:port."
    return choose(question, options, parse, first=sum(port.usb for port in ports) == 1)


def _ask_balance(draft: ConfigDraft) -> None:
    protocol = choose("The make of the balance?", _MAKES)
    draft.balance = {"protocol": protocol, "port": None if protocol == MANUAL else _ask_port("the balance")}
    if protocol == custom.NAME:
        draft.balance |= {"pattern": _PLAIN_PATTERN, "print_key": True}


def _try_until_settled(draft: ConfigDraft) -> float | None:
    """Try the balance until it weighs or the user gives up. Returns its last digit in mg, if it weighed."""
    while draft.balance["protocol"] != MANUAL:
        print("\nTrying the balance ...", flush=True)
        probe, received = draft.try_balance()
        if probe.mass_g is not None and not probe.status.reason and not probe.is_too_slow:
            who = probe.status.identity
            print(f"It works: {', '.join(filter(None, (who.model, shown_reading(probe))))}.")
            draft.balance["serial_number"] = who.serial_number
            return probe.step_mg
        slow = "It sends too few readings a second to follow the pan." if probe.is_too_slow else None
        print(f"It does not work yet. {probe.status.reason or slow or 'Nothing arrived.'}")
        if not _ask_remedy(draft, received):
            break
    return None


def _ask_remedy(draft: ConfigDraft, received: bytes) -> bool:
    """Change the balance's table as the user says. False if it is to be kept as it is."""
    table = draft.balance
    line = sample_line(received)
    pattern = custom.suggest_pattern(line.decode("latin-1"))
    dialect = DIALECTS.get(table["protocol"])
    options = {name: f"Use {_MAKES[name]}" for name in (other_dialects(dialect, received) if dialect else ())}
    if pattern and pattern != table.get("pattern"):
        options["pattern"] = f"Read lines like '{printable(line, 40)}' as its weight"
    options |= {"again": "Try again", "serial": "Change the serial setting"}
    options["key"] = "It sends all the time" if table.get("print_key") else "Use its print key instead"
    options |= {"other": "Choose another make or port, or no cable", "keep": "Keep it, and mend it later"}
    choice = choose("What now?", options, first=True)
    serial = table.get("serial") or (dialect.serial if dialect else "9600 8N1")
    if choice in DIALECTS:
        table |= {"protocol": choice, "serial": serial}
    elif choice == "serial":
        table["serial"] = str(ask("The setting in the balance's menu", parse_serial, serial))
    elif choice == "key":
        table |= {"print_key": not table.get("print_key") or None, "query": None}
    elif choice == "pattern":
        if dialect and not table.get("print_key"):  # the line may be the answer to this query
            table["query"] = dialect.read.decode()
        table |= {"protocol": custom.NAME, "pattern": pattern, "serial": serial}
    elif choice == "other":
        _ask_balance(draft)
    return choice != "keep"


def _ask_sensor(draft: ConfigDraft) -> bool:
    """Add one sensor and try it. False if there is no further one."""
    models = {name: sensor_model(name).name for name in model_names() if draft.could_measure(name)}
    question = f"Does a sensor with a cable measure any of {', '.join(draft.unmeasured())}?"
    model = choose(question, {"none": "No: the dashboard asks for these values"} | models, first=True)
    if model == "none":
        return False
    schemes = ("tcp", "rtu-over-tcp") if sensor_model(model).modbus else ("tcp",)
    draft.add_sensor(model, _ask_port("that sensor", [draft.balance.get("port") or ""], schemes))
    name, table = list(draft.sensors.items())[-1]
    with without_logs():
        probe = asyncio.run(probe_sensors({name: validated(SensorSettings, table)}))[name]
    if probe.ok:
        print(f"It works, and measures {', '.join(table['measures'])}.")
    else:
        print(f"It does not work yet. {probe.status.reason or 'A value is missing.'}")
        if (
            choose("What now?", {"drop": "Leave it out", "keep": "Keep it, and mend it later"}, first=True)
            == "drop"
        ):
            del draft.sensors[name]
    return True
