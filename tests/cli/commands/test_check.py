import asyncio
import contextlib
import json

import pytest

from aliquot.cli import main
from aliquot.cli.check.folders import folder_fault
from aliquot.instruments.simulator.balances import SimulatedBalance
from aliquot.instruments.simulator.ports import PtyPort, TcpPort
from aliquot.instruments.simulator.sensors import SimulatedRoom, SimulatedSensor, serve_sensors
from aliquot.records.journal.file import FILE_NAME
from aliquot.records.journal.lock import daemon_lock
from tests.instruments.balance.wire import Load
from tests.support.mosquitto import Mosquitto
from tests.support.needs import free_port


@pytest.fixture
def check(tmp_path, capsys):
    async def run(tables, *flags):
        lines = ["[bench]", 'id = "bench-1"']
        broker = {} if "mqtt" in tables else {"broker": {"port": free_port()}}
        for name, table in (broker | tables).items():
            lines += [f"[{name}]", *(f"{key} = {json.dumps(value)}" for key, value in table.items())]
        (tmp_path / "bench.toml").write_text("\n".join(lines))
        status = await asyncio.to_thread(main, ["check", str(tmp_path / "bench.toml"), *flags])
        return status, capsys.readouterr()

    return run


async def test_a_sound_bench(check):
    balance, sensor = SimulatedBalance("mt-sics", Load()), SimulatedSensor("comet-t7410", SimulatedRoom())
    async with PtyPort(balance.serve) as port, serve_sensors(sensor, via="tcp") as line:
        tables = {
            "balances.main": balance.settings(port.address) | {"serial_number": "1", "timeout_s": 5},
            "sensors.room": sensor.settings(line.address),
            "sensors.water": {"model": "mqtt", "topic": "lab/water", "measures": ["water"]},
        }
        status, printed = await check(tables, "--raw")
    assert status == 0, printed
    for text in (
        "ok    main",
        "SIM205, serial number 0000000001",
        "12.34567 g, stable",
        "air 21.8 °C",
        "skip  water",
    ):
        assert text in printed.out
    assert rf"{port.address} > 'SI\r\n'" in printed.err
    assert set(balance.commands) == {"SI", "I4", "I11", "I3"}


async def test_a_logo_that_is_no_picture(check):
    balance = SimulatedBalance("sbi", Load()).settings("/none")
    status, printed = await check({"certificates": {"logo": "bench.toml"}, "balances.main": balance})
    assert status == 2
    assert "PNG" in printed.err


async def test_each_failure_gets_its_own_remedy(check, tmp_path):
    def simulated(protocol, **state):
        balance = SimulatedBalance(protocol, Load())
        vars(balance).update(state)
        return balance

    cases = {
        "silent": (simulated("sbi", silent=True), {"timeout_s": 0.05}, "not xBPI"),
        "dialect": (simulated("radwag"), {"protocol": "mt-sics"}, 'Set protocol = "radwag"'),
        "coarse": (simulated("ohaus", readability_mg=0.1), {"readability_mg": 0.01}, "last digit is 0.1 mg"),
        "grams": (simulated("mt-sics"), {"readability_mg": 1e-5}, "0.00001. That key is in mg, not g"),
        "swapped": (simulated("aandd"), {"serial_number": "[red]\x1b7"}, r"expects serial number [red]\x1b7"),
        "overdue": (simulated("radwag"), {"calibration.due": "2020-01-31"}, "due on 2020-01-31"),
        "slow": (simulated("kern-legacy"), {"poll_s": 1}, "needs 2 readings a second"),
        "missing": (simulated("sbi"), {"port": str(tmp_path / "none")}, "does not exist"),
    }
    async with contextlib.AsyncExitStack() as ports:
        tables = {}
        for name, (balance, changes, _) in cases.items():
            port = await ports.enter_async_context(PtyPort(balance.serve))
            tables[f"balances.{name}"] = balance.settings(port.address) | changes
        status, printed = await check(tables)
    assert status == 1
    assert not printed.err
    entries = printed.out.split("\n\n")
    for entry, (name, (_, _, remedy)) in zip(entries, cases.items(), strict=False):
        assert entry.startswith(f"FAIL  {name}:")
        assert remedy in entry
    assert "nothing measures air, water, humidity, pressure" in entries[-3]
    assert entries[-1].startswith("8 of 9 failed.")


async def test_every_broker_is_tried(check, mosquitto, tmp_path):
    async def hang_up(_reader, _send):
        return

    balance = {"balances.main": SimulatedBalance("sbi", Load()).settings("/none")}
    with Mosquitto(tmp_path, "allow_anonymous false") as closed:
        async with TcpPort(hang_up) as other:
            urls = [mosquitto.url, closed.url, *(f"mqtt://127.0.0.1:{p}" for p in (other.port, free_port()))]
            _, printed = await check(balance | {"mqtt": {"url": urls}})
            _, embedded = await check(balance | {"broker": {"port": other.port}})
    good, refused, mute, absent = printed.out.split("\n\n")[1:5]
    assert good == f"ok    broker: {mosquitto.url}"
    assert "refused the user name or password" in refused
    assert "no MQTT answer" in mute
    assert "Nothing listens there" in absent
    assert "This port is taken" in embedded.out


async def test_a_running_daemon_is_left_in_peace(check, tmp_path):
    balance = SimulatedBalance("mt-sics", Load())
    async with TcpPort(balance.serve) as port:
        with daemon_lock(tmp_path / "state"):
            status, printed = await check({"balances.main": balance.settings(port.address)})
    assert status == 1
    assert "a daemon is running" in printed.out
    assert not balance.commands


async def test_a_folder_that_cannot_be_written_fails_and_none_is_made(check, tmp_path):
    (tmp_path / "state").touch()
    tables = {"balances.main": SimulatedBalance("sbi", Load()).settings("/none")}
    _, printed = await check(tables | {"certificates": {"folder": "new/certificates"}})
    assert f"FAIL  journal: in {tmp_path}/state\n      {tmp_path}/state is not a folder." in printed.out
    assert "FAIL  certificates" not in printed.out
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize(
    ("closed", "owner", "folder", "remedy"),
    [
        ("", "root", "new/state", "Set the_key to"),
        ("state", "root", "state", "chown"),
        (f"state/{FILE_NAME}", "root", "state", "chown"),
        ("state", "aliquot", "state", "sudo -u aliquot"),
    ],
)
def test_a_folder_or_journal_of_another_user(tmp_path, monkeypatch, closed, owner, folder, remedy):
    monkeypatch.setattr("pathlib.Path.owner", lambda _: owner)
    (tmp_path / "state").mkdir()
    (tmp_path / "state" / FILE_NAME).touch()
    assert folder_fault(tmp_path / folder, "the_key", files_too=True) is None
    monkeypatch.setattr("os.access", lambda path, _: path != tmp_path / closed)  # root may write anywhere
    fault = folder_fault(tmp_path / folder, "the_key", files_too=True)
    assert f"may not write to {tmp_path / closed}." in fault
    assert remedy in fault


async def test_a_room_that_would_mislead_or_keep_a_run_from_starting(check):
    balance = SimulatedBalance("mt-sics", Load())
    sensor = SimulatedSensor("comet-t7410", SimulatedRoom(pressure_hpa=757))
    async with PtyPort(balance.serve) as port, serve_sensors(sensor, via="tcp") as line:
        tables = {
            "balances.main": balance.settings(port.address) | {"timeout_s": 5},
            "sensors.room": sensor.settings(line.address),
            "room": {"pressure_hpa": 760},
        }
        status, printed = await check(tables)
    assert status == 0, printed
    for text in (
        "757 hPa is the pressure some 2400 m above the sea",
        "multiply pressure_hpa by 1.333",
        "if sensors.room fails, runs go on with pressure_hpa = 760",
        "Nothing failed, but a run needs a value for water.",
    ):
        assert text in printed.out


async def test_what_is_left_of_the_example_is_named(check):
    sensor = {"model": "ee074", "port": "/none", "measures": ["water"], "unit_id": 1, "serial": "9600 8N2"}
    balance = SimulatedBalance("sbi", Load()).settings("/dev/serial/by-id/YOUR-BALANCE")
    _, printed = await check({"balances.main": balance, "sensors.water": sensor})
    for text in ("still the example's", "/none, 9600 8N2, unit 1", "unit_id = 233", 'serial = "9600 8E1"'):
        assert text in printed.out


async def test_a_bench_with_no_cable_passes_and_a_missing_lab_is_warned_of(check):
    balance = {"balances.main": {"protocol": "manual", "readability_mg": 0.01}}
    status, printed = await check(balance | {"lab": {"name": "Example Lab"}})
    assert status == 0
    assert "ok    main: no cable" in printed.out
    assert "lack the lab's address." in printed.out


async def test_a_print_key_is_awaited_and_nothing_is_sent(check):
    balance = SimulatedBalance("sbi", Load())
    async with PtyPort(balance.serve) as port:
        table = balance.settings(port.address) | {"print_key": True}
        checking = asyncio.create_task(check({"balances.main": table}))
        while not (await asyncio.wait([checking], timeout=0.6))[0]:
            balance.press_print()
    status, printed = checking.result()
    assert status == 0
    assert "12.34567 g, stable, from the print key" in printed.out
    assert not balance.commands


async def test_a_custom_pattern_is_tried_and_a_slow_one_fails(check):
    async def endless_digits(reader, send):
        while await reader.read(99):
            send(b"1" * 200 + b"x\r\n")

    balance = SimulatedBalance("mt-sics", Load())
    async with PtyPort(balance.serve) as good, PtyPort(endless_digits) as slow:
        table = {"protocol": "custom", "query": "SI\r\n", "readability_mg": 0.01}
        _, printed = await check(
            {
                "balances.good": table | {"port": good.address, "pattern": "S . *(?P<value>[0-9.]+) g"},
                "balances.slow": table | {"port": slow.address, "pattern": "(?P<value>(1|11)+)+g"},
            }
        )
    assert "12.34567 g, no stability mark" in printed.out
    assert "The pattern takes too long" in printed.out
