"""Density runs and liquid handlers on a live bench."""

import pytest

from tests.support.bench import ClockedBench

PYCNOMETER = {"id": "PY-1", "kind": "pycnometer", "nominal_ul": 1000, "material": "duran"}
ROBOT = {"id": "R-1", "kind": "liquid-handler", "nominal_ul": 300}


@pytest.fixture
def bench(tmp_path):
    bench = ClockedBench(tmp_path).wait(12)
    yield bench
    bench.kill()


def test_a_density_measured_on_the_bench_serves_a_later_run(bench):
    keys = {"device": PYCNOMETER, "density": {"name": "Buffer"}, "lifted": False}
    run_id = bench.start(1, **keys)
    for mass_mg in (997.0, 1100.0):
        bench.weigh(mass_mg)
    measured = bench.result(run_id)
    assert (measured["certificate_number"], measured["verdict"]) == (None, "not_judged")
    assert measured["density"]["density_kg_m3"] == pytest.approx(1100.8, abs=0.2)
    bench.restart()
    bench.wait(12)
    liquid = {"from_run": measured["run_id"]}
    result = bench.calibrate((110.0, 110.0), device=ROBOT, volumes_ul=[100], liquid=liquid)
    assert result["volumes"][0]["mean_ul"] == pytest.approx(100.02, abs=0.05)


def test_a_robots_gross_waits_for_the_procedures_six_seconds(bench):
    bench.start(device=ROBOT, volumes_ul=[100])
    bench.do("tare")
    bench.deliver()
    delivered_s = bench.now_s
    bench.do("gross")
    assert bench.now_s - delivered_s > 5


def test_a_hands_free_density_run_with_the_pycnometer_filled_off_the_pan(tmp_path):
    bench = ClockedBench(tmp_path, pan="analytical").wait(12)
    pan, device = bench.pans["main"], {**PYCNOMETER, "nominal_ul": 25_000}
    run_id = bench.start(2, device=device, density={"name": "Ethanol", "expected_kg_m3": 800}, mode="auto")
    for added_mg in (24_925, -24_925) * 2 + (19_670, -19_670) * 2:
        bench.wait(15).wait_until(pan.lift(bench.now_s) + 10)
        bench.wait_until(pan.put_back(bench.now_s, added_mg))
    result = bench.result(run_id)
    bench.kill()
    assert ([m["channel"] for m in result["measurements"]], result["deviations"]) == ([1, 1, 2, 2], [])
    assert result["density"]["density_kg_m3"] == pytest.approx(787.7, abs=0.1)
