"""docs/sensors.md says what the code does."""

import re
import tomllib
from pathlib import Path

import pytest

from aliquot.config.sensors import SensorSettings, sensor_mistakes
from aliquot.instruments.simulator.ports import PtyPort
from aliquot.protocols.sensors.catalog import model_names, sensor_model
from aliquot.protocols.sensors.registers import RegisterPlan
from tests.support.sensors import polling

PAGE = (Path(__file__).parents[3] / "docs" / "sensors.md").read_text(encoding="utf-8")
EXAMPLES = [tomllib.loads(text)["sensors"] for text in re.findall(r"```toml\n(.*?)```", PAGE, re.DOTALL)]
TABLES = {name: table for example in EXAMPLES for name, table in example.items()}


@pytest.mark.parametrize("example", EXAMPLES, ids=" ".join)
def test_each_example_is_a_valid_config(example):
    assert sensor_mistakes({name: SensorSettings(**table) for name, table in example.items()}, 30) == []


@pytest.mark.parametrize("name", model_names())
def test_each_model_has_its_row(name):
    model = sensor_model(name)
    speaks = f"unit {model.unit_id}" if model.modbus else "text"
    (row,) = [line for line in PAGE.splitlines() if line.startswith(f"| `{name}` | {model.name} |")]
    assert row.endswith(f"| {model.serial}, {speaks} | {model.confirmed} |")


def test_the_modbus_example_reads_one_block():
    settings = SensorSettings(**TABLES["barometer"])
    plan = RegisterPlan(settings.modbus, settings.measures)
    assert plan.blocks == ((0, 4),)
    assert plan.decode({0: 2150, 1: 0x0001, 2: 0x8A24, 3: 0}) == {"air": 21.5, "pressure": 1009}


async def test_the_text_example_reads_the_sensor_that_it_describes():
    async def logger(reader, send):
        replies = {b"READ\r\n": b"T=21.50 C;RH=48.2\r\n", b"ID\r\n": b"SN A17\r\n"}
        while request := await reader.readline():
            send(replies[request])

    async with PtyPort(logger) as port, polling(s=TABLES["logger"] | {"port": port.address}) as heard:
        assert (await heard.status("s")).identity.serial_number == "A17"
    assert heard.values["s"][0] == {"air": 21.5, "humidity": 48.2}
