"""Searches, near matches, orders, and the pairs of as-found and as-left runs."""

import pytest

from aliquot.records.checks import latest_check, open_check
from tests.support.bench import PIPETTE

ORDER = {"order": "Ö-17", "customer": "Müller GmbH"}
FAILING = [90.0, 90.1]


def device(name, **keys):
    return PIPETTE | {"id": name} | keys


def test_a_search_ignores_case_and_matches_parts(bench):
    number = bench.calibrate(device=device("Pip-1", serial_number="K40711"), **ORDER)["certificate_number"]
    bench.calibrate(device=device("Pip-2", maker="Acme"), order="Ö-170")
    bench.start(device=device("Other"))
    bench.do("approve", certificate_number=number, by="QA")
    for keys, expected in (
        ({"search": "pip"}, ["Pip-2", "Pip-1"]),
        ({"search": "MÜLLER 0711"}, ["Pip-1"]),
        ({"search": "-0002"}, ["Pip-2"]),
        ({"search": "%"}, []),
        ({"customer": "müller"}, ["Pip-1"]),
        ({"order": "ö-17"}, ["Pip-1"]),
        ({"approved": False}, ["Pip-2"]),
        ({"approved": True}, ["Pip-1"]),
    ):
        assert [run["device_id"] for run in bench.do("list_runs", **keys)["runs"]] == expected, keys
    bench.do("register_devices", devices=[{"device": device("Z", maker="ACME")}])
    found = bench.do("list_devices", search="acme")["devices"]
    assert [each["device"]["id"] for each in found] == ["Pip-2", "Z"]


@pytest.mark.parametrize(
    ("text", "similar"),
    [
        ("p-0418", ["P-0418", "P-0417"]),
        ("PO418", ["P-0418", "P-0417"]),
        ("k40711", ["P-0417"]),
        ("P-0481", ["P-0418"]),
        ("P-418", ["P-0418"]),
        ("041", ["P-0417", "P-0418"]),
        ("Flask", []),
        ("-", []),
    ],
)
def test_an_unknown_id_gets_near_matches(bench, text, similar):
    devices = [device("P-0417", serial_number="K40711"), device("P-0418"), device("F-12")]
    bench.do("register_devices", devices=[{"device": each} for each in devices])
    found = bench.do("match_devices", text=text)
    assert (found["exact"], [each["device"]["id"] for each in found["similar"]]) == (None, similar)
    assert bench.do("match_devices", text="P-0418")["exact"]["device"]["id"] == "P-0418"


def test_an_order_says_what_is_done_and_what_is_left(bench):
    def states():
        return {each["device_id"]: each["state"] for each in bench.do("get_order", order="Ö-17")["devices"]}

    bench.do("register_devices", devices=[{"device": device(name)} | ORDER for name in "ABC"])
    bench.calibrate(device=device("A"), **ORDER)
    bench.calibrate(device=device("C"), order="older")
    found = bench.calibrate(FAILING, device=device("B"), **ORDER)["certificate_number"]
    bench.calibrate(device=device("B"), purpose="check", **ORDER)
    bench.start(device=device("D"), **ORDER)
    assert states() == {"A": "passed", "B": "failed", "C": "to_do", "D": "running"}
    bench.do("abort")
    left = bench.calibrate(device=device("B"), stage="as-left", **ORDER)["certificate_number"]
    bench.do("approve_many", by="QA", certificate_numbers=[found, left])
    pair = bench.do("get_order", order="Ö-17", limit=1, cursor=1)
    assert ([run["certificate_number"] for run in pair["devices"][0]["runs"]], pair["next_cursor"]) == (
        [found, left],
        2,
    )
    assert [each["order"] for each in bench.do("list_orders")["orders"]] == ["Ö-17", "older"]
    summary = ORDER | {"total": 3, "done": 2, "failed": 0, "approved": 1}
    assert bench.do("list_orders", search="müller")["orders"] == [summary]
    assert [each["order"] for each in bench.do("list_devices")["devices"]][:3] == [None, None, "Ö-17"]
    bench.refused("get_order", "not_found", order="none")


def test_an_as_left_run_is_paired_with_the_failure_before_it(bench):
    def partners(result):
        record = bench.do("get_run", run_id=result["run_id"])
        return record["as_found_number"], record["as_left_number"]

    found = bench.calibrate(FAILING)
    bench.calibrate(volumes_ul=[99.9])  # a partial retest that passes
    first_try, left = bench.calibrate(FAILING, stage="as-left"), bench.calibrate(stage="as-left")
    assert partners(first_try) == partners(left) == (found["certificate_number"], None)
    assert partners(found) == (None, left["certificate_number"])
    assert partners(bench.calibrate(stage="as-left")) == (None, None)
    bench.calibrate(order="1")
    assert partners(bench.calibrate(stage="as-left", order="2")) == (None, None)


def test_the_latest_check_and_an_open_one_are_found(resumed):
    journal = resumed.journal
    assert (latest_check(journal, "main").check.n, latest_check(journal, "second")) == (2, None)
    assert open_check(journal, "second") == []
    resumed.do("check_balance", balance="second", weight={"mass_g": 0.1})
    resumed.do("tare", balance="second")
    resumed.wait_until(resumed.pans["second"].place_weight(resumed.now_s, 0.1))
    resumed.do("gross", balance="second")
    assert [entry.type for entry in open_check(journal, "second")] == ["check_started", "check_weighing"]
    resumed.do("abort", balance="second")
    assert open_check(journal, "second") == open_check(journal, "main") == []
