"""Finding runs, and following their figures back to the readings."""

import json
import math
import statistics

import pytest

from aliquot.daemon.bench import record_requests
from aliquot.records import history
from tests.records.fixture import FIRST, MAIN
from tests.support.bench import PIPETTE


def pages(bench, command, name, **keys):
    found = [bench.do(command, **keys)]
    while cursor := found[-1]["next_cursor"]:
        found.append(bench.do(command, cursor=cursor, **keys))
    return [page[name] for page in found]


@pytest.mark.parametrize(
    ("flags", "keys", "devices"),
    [
        ("--device F-1", {"device_id": "F-1"}, ["F-1"]),
        ("--verdict invalid", {"verdict": "invalid"}, ["P-2"]),
        ("--verdict fail --device F-1", {"verdict": "fail", "device_id": "F-1"}, []),
        ("--balance second", {"balance": "second"}, ["M-2"]),
        ("--balance sec", {"balance": "sec"}, []),
        ("--state aborted", {"state": "aborted"}, ["P-0417"]),
        ("--device P-%", {"device_id": "P-%"}, []),
    ],
)
def test_the_command_and_the_request_filter_alike(resumed, aliquot, flags, keys, devices):
    page = resumed.do("list_runs", **keys)
    assert [run["device_id"] for run in page["runs"]] == devices
    assert json.loads(aliquot(f"runs bench.toml --json {flags}")) == page


def test_both_days_are_included_and_the_order_survives_a_clock_jump(bench):
    for day in (21, 23, 22):
        bench.wall_offset_s = 1_797_850_000.0 + (day - 21) * 86_400
        bench.start(), bench.do("abort")

    def days(**keys):
        return [int(run["started"][8:10]) for run in bench.do("list_runs", **keys)["runs"]]

    assert days() == [22, 23, 21]
    assert days(from_date="2026-12-22") == [22, 23]
    assert days(from_date="2026-12-22", to_date="2026-12-22") == [22]
    assert "Swap" in bench.refused("list_runs", "bad_request", from_date="2026-12-22", to_date="2026-12-21")


def test_pages_are_bounded_and_miss_nothing(resumed, monkeypatch):
    for command, name, keys in (
        ("list_runs", "runs", {}),
        ("list_devices", "devices", {}),
        ("get_device", "history", {"device_id": "P-0417"}),
    ):
        paged, whole = pages(resumed, command, name, limit=2, **keys), resumed.do(command, **keys)[name]
        assert [row for page in paged for row in page] == whole
        assert {len(page) for page in paged[:-1]} == {2}
        resumed.refused(command, "bad_request", limit=501, **keys)
    monkeypatch.setattr(history, "MAX_HISTORY_BYTES", 1)
    assert [len(page) for page in pages(resumed, "get_device", "history", device_id="P-0417")] == [1] * 4
    monkeypatch.setattr(record_requests, "MAX_PAGE_BYTES", 10_000)
    found = [resumed.do("events")]
    while found[-1]["more"]:
        found.append(resumed.do("events", since=found[-1]["events"][-1]["seq"]))
    assert len(found) > 2
    assert [event for page in found for event in page["events"]] == resumed.events()


def test_no_request_scans_the_events_or_sorts_the_runs(resumed):
    db, queries = resumed.journal.db, []
    db.set_trace_callback(queries.append)
    resumed.do("list_runs", from_date="2020-01-01", to_date="2030-01-01", verdict="pass", state="finished")
    resumed.do("list_runs", device_id="P-0417", verdict="pass", cursor=100)
    resumed.do("list_checks"), resumed.do("list_devices"), resumed.do("get_device", device_id="P-0417")
    resumed.do("get_evidence", certificate_number=FIRST, index=1)
    resumed.do("get_run", certificate_number=FIRST)
    db.set_trace_callback(None)
    for query in {query for query in queries if query.startswith("SELECT")}:
        plan = " ".join(row[-1] for row in db.execute(f"EXPLAIN QUERY PLAN {query}"))
        assert "SCAN e" not in plan, query
        assert "FROM runs" not in query or "FOR ORDER BY" not in plan, query
        assert "device_id = " not in query or "SCAN" not in plan, query


def test_users_text_stays_text(folder, bench, aliquot):
    mark = "[red]'; DROP TABLE runs;--\x1b[2J\n\u202e"
    number = bench.calibrate(device=PIPETTE | {"id": mark, "maker": mark})["certificate_number"]
    bench.do("approve", certificate_number=number, by=mark)
    for command in (["runs state --device", mark], ["devices state"], ["devices state", mark]):
        assert "[red]'; DROP TABLE runs;--?[2J ?" in aliquot(*command)
    for command in (f"runs state {number}", f"trace state {number} 1"):
        assert not {"\x1b", "\u202e"} & set(aliquot(command))
    for command in ("runs state", "devices state", "trace state"):
        assert "UTF-8" in aliquot(command, "\udcff", status=2)


def test_the_list_names_the_newest_document_and_the_next_page(journal, aliquot):
    assert aliquot("runs state").splitlines()[-1].split()[-3:] == ["pass", f"{FIRST}-C1", "yes"]
    assert "+0.0" in aliquot("runs state --checks")
    assert "no run or certificate" in aliquot("runs state b1-9", status=2)
    assert "not both" in aliquot(f"runs state {FIRST} --verdict pass", status=2)


def test_each_step_of_a_trace_follows_from_those_before_it(resumed):
    for run in resumed.do("list_runs")["runs"]:
        for made in resumed.do("get_run", run_id=run["run_id"])["measurements"]:
            evidence = resumed.do("get_evidence", run_id=run["run_id"], index=made["index"])
            step = {each["name"]: each["value"] for each in evidence["steps"]}
            tare_g, gross_g = (
                statistics.fmean(reading[1] for reading in evidence["weighing"][side]["readings"])
                + step[f"{side}_correction"] / 1000
                for side in ("tare", "gross")
            )
            mass_mg = abs((gross_g - tare_g) * 1000 + step.get("creep", 0) + step["evaporation"])
            air = step["air_density"]
            z = 1000 * (1 - air / step["weights_density"]) / (step["liquid_density"] - air)
            assert made["volume_ul"] == pytest.approx(mass_mg * z * step["y"], abs=1e-5)
            assert step["volume"] == pytest.approx(made["volume_ul"], abs=1e-9)


def test_a_trace_leads_from_the_statement_to_the_readings(journal, aliquot):
    result = json.loads(aliquot(f"runs state {FIRST} --json"))
    overview = aliquot(f"trace state {FIRST}")
    for part in (result["points"][0]["statement"], "measurements 2, 3", "air bubble", "REPLACED"):
        assert part in overview
    readings = json.loads(aliquot(f"trace state {FIRST} 2 --json"))["weighing"]["gross"]["readings"]
    detail = aliquot(f"trace state {FIRST} 2")
    printed = [line.split()[2] for line in detail.splitlines() if line.startswith("gross ")]
    assert printed[:-1] == [f"{mass_g:.5f}" for _, mass_g, _ in readings]
    assert "W-7" in detail
    assert "stated, not measured" in aliquot("trace state b1-20261221-0007 1")
    assert "the run has 3" in aliquot(f"trace state {FIRST} 4", status=2)


def traced(aliquot, run):
    """The first point's steps by name, each with its value and all that follows, and the whole text."""
    text = aliquot(f"trace state {run}")
    lines = text.split("\n\n")[1].splitlines()[2:]
    return {name: rest for name, *rest in (line.replace("· ", "·").split(maxsplit=2) for line in lines)}, text


@pytest.mark.parametrize(
    ("keys", "masses_mg", "u_from", "expanded_from"),
    [
        ({"procedure": "iso-8655-6"}, [99.7, 99.8], "root sum", "k × u"),
        ({"procedure": "dkd-guide"}, [99.5, 99.9], "without the weighing", "k × u"),
        (
            {"device": PIPETTE | {"variable": True}, "volumes_ul": [50, 100]},
            [49.9, 49.9, 99, 100],
            "root",
            "75 %",
        ),
    ],
)
def test_a_trace_gives_each_step_to_the_statement_and_the_verdict(
    resumed, aliquot, keys, masses_mg, u_from, expanded_from
):
    resumed.do("abort", **MAIN)
    resumed.start(decision_rule="guard-band", **MAIN, **keys)
    for mass_mg in masses_mg:
        resumed.weigh(mass_mg, **MAIN)
    result = resumed.do("get_run", **MAIN)["result"]
    steps, text = traced(aliquot, result["run_id"])
    point, u_ul = result["points"][0], float(steps["u"][0])
    rows = [name for name in steps if name.startswith("·" if "root" in u_from else "·repeatability")]
    assert u_ul == pytest.approx(math.hypot(*(float(steps[name][0]) for name in rows)), abs=1e-5)
    assert (u_from in steps["u"][1], expanded_from in steps["U"][1]) == (True, True)
    assert "rectangular of half-width 0.005" in steps["·resolution_tare"][1]
    assert steps["stated_U"][0] == point["stated_uncertainty"]
    assert steps["systematic_verdict"][0] == point["systematic_verdict"]
    assert "limit − U" in steps["systematic_verdict"][1]
    assert f"Verdict: {result['verdict']}" in text


def test_a_trace_says_why_a_run_is_invalid(journal, aliquot):
    assert "humidity failed during the run" in traced(aliquot, "b1-20261221-0007")[1]


@pytest.mark.parametrize(("due", "told"), [("2026-12-20", True), ("2026-12-21", False)])
def test_a_check_tells_of_a_weight_that_is_overdue(resumed, due, told):
    pan = resumed.pans["main"]
    resumed.do("abort", **MAIN)
    resumed.do("check_balance", weight={"mass_g": 0.1, "due": due}, repeats=2, **MAIN)
    for _ in range(2):
        resumed.do("tare", **MAIN)
        resumed.wait_until(pan.place_weight(resumed.now_s, 0.1))
        resumed.do("gross", **MAIN)
        resumed.wait_until(pan.remove_weight(resumed.now_s) + 1)
    text = resumed.do("list_checks")["checks"][0]["check"]["text"]
    assert text.endswith(f"The weight was due for calibration on {due}.") == told
