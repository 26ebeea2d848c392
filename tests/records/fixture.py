"""A bench's history with every kind of run and event.

`python -m tests.records.fixture` writes it to formats/, in the newest format.
"""

import lzma
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory

from aliquot.protocols.mqtt.people import Challenge, Person
from aliquot.protocols.mqtt.records import Changes
from aliquot.protocols.signing import sign_approvals, sign_correction
from aliquot.records.journal.file import MIGRATIONS, copy, open_for_reading
from aliquot.records.people import disable, enrol, new_key
from tests.support.bench import BALANCE, PIPETTE, SENSORS, ClockedBench

FORMATS = Path(__file__).with_name("formats")
TABLES = {
    "bench": {"id": "b1"},
    "lab": {"name": "Prüflabor", "country": "DE"},
    "balances": {
        "main": BALANCE
        | {"channel": 1, "calibration": {"certificate": "W-7", "correction_mg": [[0, 0], [100, 10]]}},
        "second": BALANCE | {"channel": 2, "port": "/dev/ttyUSB1"},
    },
    "sensors": SENSORS,
}
FLASK = {"id": "F-1", "kind": "flask", "nominal_ul": 10_000, "class": "A", "material": "borosilicate-3.3"}
FIRST = "b1-20261221-0001"
PASSWORD = "a pass phrase for tests"
MAIN = {"balance": "main"}


def play(folder):
    """Returns the bench, with a run that is open after one of its two measurements."""
    bench = ClockedBench(folder, **TABLES).wait(12)
    for chapter in (_amended, _hands_free, _evaporation, _glassware, _channels, _room, _checks):
        chapter(bench)
    bench.start(device={"id": PIPETTE["id"]}, **MAIN)
    bench.weigh(99.7, "the last gross", **MAIN)
    return bench


def _calibrate(bench, masses_mg=(99.7, 99.8), **keys):
    bench.start(**MAIN, **keys)
    for mass_mg in masses_mg:
        bench.weigh(mass_mg, **MAIN)


def _amended(bench):
    bench.do("register_devices", devices=[{"device": PIPETTE | {"maker": "Acme"}, "interval_months": 6}])
    bench.do("zero", **MAIN)
    _calibrate(bench, [80.0], operator="Оператор", stage="as-found")
    bench.do("discard", index=1, reason="air bubble", **MAIN)
    bench.weigh(99.7, **MAIN)
    bench.restart()
    bench.wait(3).weigh(99.8, **MAIN)
    bench.do("approve", certificate_number=FIRST, by="Head of lab")
    bench.do("correct", certificate_number=FIRST, by="QA", reason="misread", changes={"serial_number": "K7"})
    bench.do("approve", certificate_number=f"{FIRST}-C1", by="Deputy")


def _hands_free(bench):
    bench.start(mode="auto", weighing="draw-return", **MAIN)
    for mass_mg in (-8.0, -99.8, 99.6, -99.7, 99.5):
        bench.wait(8).deliver(mass_mg)
    bench.wait(16)


def _evaporation(bench):
    _calibrate(bench, evaporation={"method": "blank", "blank_s": 10})
    _calibrate(bench, (90.0, 90.1), evaporation={"method": "stated", "rate_mg_per_s": 0.001})
    _calibrate(bench, [99.7], evaporation={"method": "stated", "loss_mg": 0.02})
    bench.do("abort", reason="wrong tips", **MAIN)


def _glassware(bench):
    bench.do("start", device=FLASK, procedure="ptb-21", mode="auto", **MAIN)
    pan = bench.wait(8).pans["main"]
    bench.wait_until(pan.lift(bench.now_s) + 15)
    bench.wait_until(pan.put_back(bench.now_s, 9970.0) + 30)


def _channels(bench):
    bench.start(device=PIPETTE | {"id": "M-2", "channels": 2})
    for balance in [*TABLES["balances"]] * 2:
        bench.weigh(99.7, balance=balance)


def _room(bench):
    bench.unplugged.add("water")
    bench.wait(35).do("set_environment", water_c=21.6)
    _calibrate(bench, [99.7], device=PIPETTE | {"id": "P-2"})
    bench.room["humidity"] = 30.0
    bench.wait(6).weigh(**MAIN)
    bench.room["humidity"] = 53.0
    bench.unplugged.clear()
    bench.restart(down_s=4 * 3600)  # so that the excursion is history
    bench.wait(15)


def _checks(bench):
    pan = bench.pans["main"]
    bench.do("check_balance", weight={"mass_g": 0.1}, **MAIN)
    bench.do("abort", **MAIN)
    bench.do("check_balance", weight={"mass_g": 0.1}, repeats=2, **MAIN)
    for _ in range(2):
        bench.do("tare", **MAIN)
        bench.wait_until(pan.place_weight(bench.now_s, 0.1))
        bench.do("gross", **MAIN)
        bench.wait_until(pan.remove_weight(bench.now_s) + 1)


def typed(day, mass_mg=99.7, **run):
    """The keys of a `record_result` request."""
    room = {"air_c": 21.8, "water_c": 21.7, "humidity_pct": 53.0, "pressure_hpa": 1009.0}
    weighings = [{"place": f"row {n}", "net_mg": mass_mg + n / 50, "environment": room} for n in (1, 2)]
    return {"run": {"device": PIPETTE, "repeats": 2} | run, "weighings": weighings, "day": day}


def _added_in_format_2(bench):
    """Typed and tuning results, a remark, and people who sign."""
    second, device = {"balance": "second"}, PIPETTE | {"id": "T-1"}
    bench.do("register_devices", devices=[{"device": device, "order": "A-1", "customer": "Customer"}])
    number = bench.do("record_result", **typed("2026-12-01", device=device, order="A-1"), **second)[
        "certificate_number"
    ]
    bench.start(device=device, purpose="tuning", **second)
    bench.do("tare", **second)
    bench.refused("gross", "no_delivery", timeout_s=2, **second)
    bench.weigh(99.7, **second), bench.weigh(99.8, **second)
    bench.do("finish", **second)
    journal, now = bench.journal, datetime.fromtimestamp(bench.now_s + bench.wall_offset_s, UTC)
    person = Person(name="Head of lab", role="approver")
    journal.append("b1", enrol(journal, person, new_key(PASSWORD), now, replace=False))
    for command, keys in (("correct", {"reason": "typo", "changes": {"notes": "n"}}), ("approve", {})):
        challenge = Challenge(**bench.do("get_challenge", by=person.name, certificate_numbers=[number]))
        if keys:
            signature = sign_correction(challenge, PASSWORD, "typo", Changes(notes="n"))
        else:
            signature = sign_approvals(challenge, PASSWORD)
        reply = bench.do(command, certificate_number=number, by=person.name, signature=signature, **keys)
        number = reply["certificate_number"]
    journal.append("b1", disable(journal, person.name, now))


def write(target):
    with TemporaryDirectory() as name:
        bench, plain = play(Path(name)), Path(name, "copy.sqlite")
        _added_in_format_2(bench)
        with closing(open_for_reading(bench.journal.path)) as db:
            copy(db, plain)
        bench.kill()
        target.write_bytes(lzma.compress(plain.read_bytes()))


if __name__ == "__main__":
    write(FORMATS / f"{len(MIGRATIONS)}.sqlite.xz")
