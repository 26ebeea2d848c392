"""A config in the making, from flags or from answers, and its text."""

import asyncio
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import tomli_w

from aliquot.cli.check.report import without_logs
from aliquot.cli.files import validated
from aliquot.config.balances import BalanceSettings
from aliquot.config.settings import Settings
from aliquot.instruments.balance.probe import PRINT_KEY_WAIT_S, BalanceProbe, probe_balance
from aliquot.metrology.environment import Quantity
from aliquot.metrology.errors import InputError
from aliquot.protocols.sensors.catalog import sensor_model
from aliquot.protocols.sensors.values import KINDS

DraftTable = dict[str, Any]

_HEAD = """\
# An Aliquot bench. After a change, try it with `aliquot check`.
# Paths are relative to this file. Every key is described in docs/reference.md.

"""
_TAIL = """
# From the balance's certificate. Without these, the budget assumes the most that the procedure allows.
# [balances.main.calibration]
# certificate = "C-0001"
# due = 2030-01-31
# uncertainty_mg = 0.03         # expanded, k = 2
# repeatability_mg = 0.015
"""


@dataclass(slots=True)
class ConfigDraft:
    """The tables of a bench with one balance. Keys whose value is None are left out."""

    lab: DraftTable
    balance: DraftTable
    data: Path
    """The folder for the journal and the certificates."""
    broker_port: int | None = None
    sensors: dict[str, DraftTable] = field(default_factory=dict)

    def unmeasured(self) -> list[Quantity]:
        return [q for q in KINDS if not any(q in sensor["measures"] for sensor in self.sensors.values())]

    def could_measure(self, model: str) -> list[Quantity]:
        """What a sensor of that model would add. A plain thermometer goes into the water first."""
        kinds = sensor_model(model).kinds
        found = [quantity for quantity in self.unmeasured() if KINDS[quantity] in kinds]
        return found[-1:] if kinds == ("temperature",) else [q for q in found if q != "water"]

    def add_sensor(self, model: str, port: str) -> None:
        if not (measures := self.could_measure(model)):
            raise InputError(f"the sensors before {model} already measure all that it can. Leave one out.")
        name = "room" if len(measures) > 1 and "room" not in self.sensors else measures[0]
        self.sensors[name] = {"model": model, "port": port, "measures": measures}

    def try_balance(self) -> tuple[BalanceProbe, bytes]:
        """Poll the balance as the daemon would. Returns the outcome, and the last bytes that it sent."""
        settings = validated(BalanceSettings, _present(self.balance | {"readability_mg": 1e6}))
        received = bytearray()

        def keep(way: str, data: bytes) -> None:
            received.extend(data if way == "received" else b"")

        if settings.print_key:
            print(f"Press the balance's print key within {PRINT_KEY_WAIT_S:g} s.", flush=True)
        with without_logs():
            probe = asyncio.run(probe_balance("main", settings, keep, PRINT_KEY_WAIT_S))
        return probe, bytes(received[-512:])

    def text(self) -> str:
        """Raises `InputError` if the config would not load."""
        tables = {
            "bench": {"id": "bench-1", "state_dir": str(self.data / "state")},
            "lab": _present(self.lab),
            "certificates": {"folder": str(self.data / "certificates")},
            "broker": _present({"port": self.broker_port}),
            "sensors": self.sensors,
            "balances": {"main": _present(self.balance)},
        }
        validated(Settings, tables)
        if self.balance.get("port") in (sensor["port"] for sensor in self.sensors.values()):
            raise InputError("a sensor has the balance's port; a balance needs its own.")
        return _HEAD + tomli_w.dumps({name: table for name, table in tables.items() if table}) + _TAIL


def _present(table: DraftTable) -> DraftTable:
    return {key: value for key, value in table.items() if value is not None}
