import json
import re
from datetime import date
from pathlib import Path

import pytest

from aliquot.records.due import months_after
from tests.support.bench import PIPETTE

PAGE = (Path(__file__).parents[2] / "docs/records.md").read_text(encoding="utf-8")
ID = PIPETTE["id"]

ACME_LIMITS = (
    '[limits.acme]\nsource = "Acme"\nkind = "piston-pipette"\nmaker = "Acme"\n'
    "bands = [{ systematic_ul = 0.4, random_ul = 0.1 }]\n"
)


def example(language):
    return re.search(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)[1]


def tell(bench, device=None, **keys):
    return bench.do("register_devices", devices=[{"device": PIPETTE | (device or {})} | keys])


def due(bench):
    record = bench.do("get_device", device_id=ID)
    return record["due"], record["due_basis"]


def planned(bench, **device):
    bench.do("start", device={"id": ID} | device)
    record = bench.do("get_run")
    bench.do("abort")
    return record["request"]["device"], record["points"]


@pytest.fixture
def load(folder, aliquot):
    def run(text, *flags, status=0):
        (folder / "t.csv").write_text(text, encoding="utf-8")
        return aliquot("devices bench.toml --import t.csv", *flags, status=status)

    return run


def test_the_manuals_table_is_imported_and_a_start_needs_only_the_id(bench, load, aliquot):
    assert "added: 3, changed: 0" in load(example("csv"))
    assert "unchanged: 3" in load(example("csv"))
    assert len(bench.events("devices_registered")) == 1
    device, points = planned(bench)
    assert (device["serial_number"], [point["target_ul"] for point in points]) == ("K40711", [10, 50, 100])
    listed = json.loads(aliquot("devices state --json"))["devices"]
    assert [each["due"] for each in listed] == ["2025-03-15", "2027-03-01", None]
    assert [line.split()[0] for line in aliquot("devices state --due-by 31.12.2026").splitlines()[1:]] == [
        "F-12"
    ]
    assert bench.do("register_devices", devices=[json.loads(example("json"))])["changed"] == 1


def test_a_table_is_taken_whole_or_not_at_all(load, aliquot):
    said = load("id,kind,nominal_ul\nA,syringe,10\nB,,10\nA,syringe,10\nC,syringe,-1\n", status=2)
    assert re.findall(r"row (\d):", said) == ["3", "4", "5"]
    assert json.loads(aliquot("devices state --json"))["devices"] == []


def test_a_later_table_changes_only_what_it_says(load, aliquot):
    load("id,kind,nominal_ul,maker,interval\nÄ,syringe,10,Acme,90 days\n")
    load("id,nominal_ul,maker,interval\nA\u0308,,,1 year\nB,20,,\n", "--kind", "dispenser")
    new, known = json.loads(aliquot("devices state --json"))["devices"]
    assert (new["device"]["kind"], known["device"]["kind"]) == ("dispenser", "syringe")
    assert (known["device"]["maker"], known["interval_days"], known["interval_months"]) == ("Acme", None, 12)


def test_a_long_table_is_stored_in_bounded_events(bench, load):
    load("id,kind,nominal_ul\n" + "".join(f"P{n},syringe,10\n" for n in range(250)))
    assert [len(event["devices"]) for event in bench.events("devices_registered")] == [100, 100, 50]


def test_a_run_registers_its_device_and_an_aborted_one_does_not_change_it(bench):
    assert "not in the register" in bench.refused("start", "bad_request", device={"id": ID})
    bench.calibrate(device=PIPETTE | {"model": "M1"})
    planned(bench, kind="piston-pipette", nominal_ul=200)
    device, _ = planned(bench)
    assert (device["nominal_ul"], device["model"]) == (100, "M1")
    bench.refused("get_device", "not_found", device_id=ID.lower())


@pytest.mark.parametrize(
    ("registered", "given", "differing"),
    [
        ({}, {}, []),
        ({}, {"maker": "ACME "}, []),
        ({}, {"maker": "Other"}, [("maker", "Other", "Acme")]),
        ({}, {"serial_number": "K8"}, [("serial_number", "K8", "K7")]),
        ({"channels": 8}, {}, [("channels", "1", "8")]),
        ({"variable": True}, {}, [("variable", "false", "true")]),
        ({"nominal_ul": 200}, {}, [("nominal_ul", "100", "200")]),
    ],
)
def test_the_registers_maker_always_chooses_the_limits(tmp_path, new_bench, registered, given, differing):
    (tmp_path / "own.toml").write_text(ACME_LIMITS)
    bench = new_bench(bench={"id": "b1", "procedure_files": ["own.toml"]})
    tell(bench, {"maker": "Acme", "serial_number": "K7"} | registered)
    result = bench.calibrate([100.3, 100.3], device=PIPETTE | given)
    assert [(point["systematic_limit_ul"], point["verdict"]) for point in result["points"]] == [(0.4, "fail")]
    values = [each["values"] for each in result["deviations"] if each["code"] == "differs_from_register"]
    assert [(each["entry"], each["given"], each["registered"]) for each in values] == differing
    if differing:
        assert not result["full_calibration"]
    inherited = None if "nominal_ul" in registered else "K7"
    assert result["device"]["serial_number"] == given.get("serial_number", inherited)


def test_when_a_device_is_due(bench):
    tell(bench)
    assert due(bench) == (None, None)
    tell(bench, due="2027-02-01")
    assert due(bench) == ("2027-02-01", "stated")
    bench.start(), bench.do("finish")
    bench.calibrate(simulated=True)
    assert due(bench) == ("2027-02-01", "stated")
    bench.calibrate()
    assert due(bench) == ("2027-12-21", "default_interval")
    tell(bench, due="2027-02-01", interval_days=10)
    assert due(bench) == ("2026-12-31", "interval")
    bench.calibrate([90.0, 90.1])
    assert due(bench) == ("2026-12-21", "failed")
    bench.calibrate(stage="as-left")
    tell(bench, interval_days=None)
    assert due(bench) == ("2027-12-21", "default_interval")
    errors = [past["points"][0]["systematic_pct"] for past in bench.do("get_device", device_id=ID)["history"]]
    assert errors[:2] == pytest.approx([0.07, -9.66], abs=0.03)


@pytest.mark.parametrize(
    "entry",
    [
        {"device": {"id": "N"}},
        {"device": PIPETTE | {"nominal_ul": "100"}},
        {"device": PIPETTE | {"colour": None}},
        {"device": PIPETTE | {"id": 7}},
        {"device": PIPETTE | {"material": "cheese"}},
        {"device": PIPETTE, "interval_days": 1, "interval_months": 1},
        {"device": PIPETTE, "calibrated": "9999-12-31"},
    ],
)
def test_a_wrong_entry_is_named_and_none_is_registered(bench, entry):
    good = {"device": PIPETTE | {"id": "G"}}
    assert "devices[1]" in bench.refused("register_devices", "bad_request", devices=[good, entry])
    assert bench.do("list_devices")["devices"] == []


def test_months_end_where_the_calendar_does():
    assert months_after(date(2027, 8, 31), 6) == date(2028, 2, 29)
    assert months_after(date(2026, 11, 30), 1) == date(2026, 12, 30)


@pytest.mark.parametrize(
    ("error_mg", "verdict", "basis"),
    [(0.72, "conditional_pass", "default_interval"), (0.82, "conditional_fail", "failed")],
)
def test_a_conditional_verdict_counts_as_its_side_of_the_limit(bench, error_mg, verdict, basis):
    result = bench.calibrate([99.68 + error_mg, 99.72 + error_mg], decision_rule="four-way")
    assert (result["verdict"], due(bench)[1]) == (verdict, basis)


@pytest.mark.parametrize("change", [{"nominal_ul": 200}, {"kind": "dispenser"}])
def test_another_size_or_kind_inherits_no_serial_number(bench, change):
    bench.calibrate(device=PIPETTE | {"serial_number": "K7", "maker": "Acme"})
    tell(bench, change)
    device = bench.do("get_device", device_id=ID)["device"]
    assert (device["serial_number"], device["maker"]) == (None, None)


def test_the_boundaries_of_due_dates(bench):
    def listed(day):
        return len(bench.do("list_devices", due_by=day)["devices"])

    tell(bench, calibrated="2026-12-21", due="2026-12-21")
    assert due(bench) == ("2027-12-21", "default_interval")
    assert (listed("2027-12-20"), listed("2027-12-21")) == (0, 1)
    bench.calibrate([90.0, 90.1])
    tell(bench, due="2028-01-01")
    assert due(bench) == ("2026-12-21", "failed")


def test_ids_that_differ_only_in_case_need_confirming(bench):
    def entries(*ids, **keys):
        return [{"device": PIPETTE | {"id": each}} | keys for each in ids]

    bench.refused("register_devices", "bad_request", devices=entries("ä-1", "Ä-1"))
    bench.do("register_devices", devices=entries("B-1"))
    assert '"B-1"' in bench.refused("register_devices", "bad_request", devices=entries("b-1"))
    assert '"B-1"' in bench.refused("start", "bad_request", device=PIPETTE | {"id": "b-1"})
    assert '"B-1"' in bench.refused("start", "bad_request", device={"id": "b-1"})
    assert bench.do("register_devices", devices=entries("b-1", distinct=True))["added"] == 1
    assert bench.do("register_devices", devices=entries("b-1", "B-1"))["unchanged"] == 2
    assert bench.calibrate(device={"id": "b-1"})["device"]["id"] == "b-1"


@pytest.mark.parametrize("other", [{"nominal_ul": 1000}, {"kind": "syringe"}, {"channels": 8}])
def test_a_correction_cannot_move_a_certificate_to_another_type_of_device(bench, other):
    tell(bench, {"id": "Other"} | other), tell(bench, {"id": "Twin"})
    keys = {"certificate_number": bench.calibrate()["certificate_number"], "by": "QA", "reason": "typo"}
    assert next(iter(other)) in bench.refused(
        "correct", "bad_request", changes={"device_id": "Other"}, **keys
    )
    assert "letter case" in bench.refused("correct", "bad_request", changes={"device_id": "other"}, **keys)
    bench.do("correct", changes={"device_id": "Twin"}, **keys)


def test_a_correction_cannot_give_a_pass_to_a_device_with_other_limits(tmp_path, new_bench):
    (tmp_path / "own.toml").write_text(ACME_LIMITS)
    bench = new_bench(bench={"id": "b1", "procedure_files": ["own.toml"]})
    tell(bench, {"id": "Strict", "maker": "Acme"})
    result = bench.calibrate([100.3, 100.3])  # +0.6 µl passes 0.8 µl, and would fail Acme's 0.4 µl
    keys = {"certificate_number": result["certificate_number"], "by": "QA", "reason": "mixed up"}
    for changes in ({"device_id": "Strict"}, {"maker": "Acme"}):
        assert "Acme" in bench.refused("correct", "bad_request", changes=changes, **keys)
    bench.do("correct", changes={"maker": "Other", "device_id": "New"}, **keys)


def test_the_case_of_an_id_can_be_corrected_unless_that_makes_two_devices(bench):
    keys = {"by": "QA", "reason": "typo"}
    first = bench.calibrate(device=PIPETTE | {"id": "p-1"})["certificate_number"]
    bench.do("correct", certificate_number=first, changes={"device_id": "P-1"}, **keys)
    second = bench.calibrate(device={"id": "P-1"})["certificate_number"]
    bench.refused("correct", "bad_request", certificate_number=second, changes={"device_id": "p-1"}, **keys)
