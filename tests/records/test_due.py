"""Which runs and imports move a device's due date."""

import pytest

from aliquot.protocols.mqtt.events import DevicesRegistered
from tests.records.test_register import ID, due, tell
from tests.support.bench import PIPETTE

DOUBLE = PIPETTE | {"channels": 2}
FAILED, PASSED = ("2026-12-21", "failed"), ("2027-12-21", "default_interval")


def weigh(bench, masses_mg, **keys):
    run_id = bench.start(**keys)
    for mass_mg in masses_mg:
        bench.weigh(mass_mg)
    return bench.result(run_id)


def test_only_a_retest_of_every_channel_clears_a_failure(bench):
    weigh(bench, [99.7, 99.7, 90, 90], device=DOUBLE)
    for keys in (
        {"device": DOUBLE, "channels": [1]},
        {"device": DOUBLE, "channels": [2]},
        {"device": PIPETTE},
    ):
        assert (bench.calibrate(**keys)["verdict"], due(bench)) == ("pass", FAILED)
    weigh(bench, [99.7] * 4, device=DOUBLE)
    assert due(bench) == PASSED


def test_a_failure_stands_until_its_volume_is_covered_again(bench):
    variable = PIPETTE | {"variable": True}
    bench.calibrate([5.0, 5.0], device=variable, volumes_ul=[20])
    assert (bench.calibrate()["full_calibration"], due(bench)) == (True, FAILED)
    weigh(bench, [9.97, 9.97, 49.85, 49.85, 99.7, 99.7], device=variable)
    assert due(bench) == PASSED


def test_a_check_can_only_make_a_device_due(bench):
    tell(bench, calibrated="2026-06-01")
    bench.calibrate(purpose="check")
    assert due(bench) == ("2027-06-01", "default_interval")
    bench.calibrate([90.0, 90.1], purpose="check"), bench.calibrate(purpose="check")
    record = bench.do("get_device", device_id=ID)
    assert (due(bench), record["calibrated"], record["verdict"]) == (FAILED, "2026-06-01", "fail")
    assert [past["purpose"] for past in record["history"]] == ["check"] * 3


def test_tuning_gets_no_number_and_no_entry(folder, bench, aliquot):
    run_id = bench.start(purpose="tuning")
    bench.weigh(90), bench.weigh(90)
    assert bench.do("finish")["certificate_number"] is None
    assert bench.result(run_id)["purpose"] == "tuning"
    assert bench.do("list_devices")["devices"] == bench.do("list_runs", approved=False)["runs"] == []
    bench.refused("get_device", "not_found", device_id=ID)
    assert bench.calibrate()["certificate_number"] == "b1-20261221-0001"
    assert run_id in aliquot(f"runs state {run_id} --json")
    assert "results 2" in aliquot("verify state")


def test_a_future_day_erases_no_failure(bench):
    bench.calibrate([90.0, 90.1])
    entry = {"device": PIPETTE, "calibrated": "2026-12-23"}
    assert "future" in bench.refused("register_devices", "bad_request", devices=[entry])
    recorder = bench.bench.recorder  # an older release stored such a day
    recorder.commit([recorder.draft(DevicesRegistered(by=None, devices=(entry,)))])
    assert due(bench) == FAILED


def test_a_later_calibration_elsewhere_clears_a_failure(bench):
    bench.calibrate([90.0, 90.1])
    bench.wall_offset_s += 86_400
    tell(bench, calibrated="2026-12-21")
    assert due(bench) == FAILED
    tell(bench, calibrated="2026-12-22")
    assert due(bench) == ("2027-12-22", "default_interval")


@pytest.mark.parametrize(
    ("months", "expected"), [(6, ("2027-03-01", "interval")), (24, ("2027-09-30", "stated"))]
)
def test_only_a_shorter_interval_outranks_a_stated_day(bench, months, expected):
    row = {"calibrated": "2026-09-01", "due": "2027-09-30"}
    tell(bench, interval_months=12, **row)
    assert due(bench) == ("2027-09-30", "stated")
    for name in ("Acme", "Other"):
        tell(bench, {"maker": name}, interval_months=months, **row)
        assert due(bench) == expected
    tell(bench, due="2027-10-15")
    assert due(bench) == ("2027-10-15", "stated")


def test_a_failed_tuning_run_or_a_run_with_no_limits_changes_nothing(bench):
    tell(bench, calibrated="2026-06-01")
    bench.start(purpose="tuning")
    bench.weigh(90), bench.weigh(90)
    assert bench.do("finish")["verdict"] == "fail"
    assert due(bench) == ("2027-06-01", "default_interval")
    handler = {"id": "R", "kind": "liquid-handler", "nominal_ul": 100}
    result = bench.calibrate(device=handler, volumes_ul=[100])
    assert (result["verdict"], bench.do("get_device", device_id="R")["due"]) == ("not_judged", None)


@pytest.mark.parametrize(("retested_ul", "expected"), [([20], FAILED), ([100], PASSED), ([20, 50], FAILED)])
def test_where_the_lab_picks_the_volumes_the_failed_one_must_be_among_them(bench, retested_ul, expected):
    keys = {"device": PIPETTE | {"kind": "liquid-handler"}, "limits": {"systematic_ul": 1, "random_ul": 1}}
    weigh(bench, [19.9, 19.9, 90, 90], volumes_ul=[20, 100], **keys)
    masses_mg = [0.997 * volume_ul for volume_ul in retested_ul for _ in range(2)]
    assert weigh(bench, masses_mg, volumes_ul=retested_ul, **keys)["full_calibration"]
    assert due(bench) == expected


def test_a_failure_under_a_mistyped_size_does_not_stand_for_ever(bench):
    bench.calibrate(device=PIPETTE | {"nominal_ul": 200})
    assert due(bench) == FAILED
    bench.calibrate()
    assert due(bench) == PASSED
