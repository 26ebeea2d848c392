import io
import json

from rich.console import Console

from aliquot.clients.terminal.progress import ProgressPrinter
from tests.certificates.samples import result_of
from tests.support.bench import ClockedBench

TIME = "2026-01-05T09:00:00Z"
MEASUREMENT = {
    "run_id": "r1",
    "index": 1,
    "target_ul": 100,
    "tare_g": 12.0,
    "gross_g": 12.09984,
    "mass_mg": 99.843,
    "volume_ul": 100.163,
}


def watching(**console):
    screen = io.StringIO()
    return ProgressPrinter(Console(file=screen, width=80, **console), "b", "main", 0.01), screen


def tell(progress, seq, kind, **keys):
    payload = {"seq": seq, "time": TIME, "bench": "b", "type": kind, **keys}
    progress.receive(f"aliquot/b/event/{kind}", json.dumps(payload).encode())


def test_a_weighing_is_one_line_however_often_it_comes():
    progress, screen = watching()
    with progress:
        tell(progress, 1, "measurement", **MEASUREMENT, from_a_later_release=1)
        tell(progress, 1, "measurement", **MEASUREMENT)
        tell(progress, 2, "measurement", **MEASUREMENT | {"index": 2, "volume_ul": None})
    assert [line.split()[1:] for line in screen.getvalue().splitlines()] == [
        ["12.00000", "12.09984", "99.843", "100.163", "+0.16"],
        ["12.00000", "12.09984", "99.843", "–", "–"],
    ]


def test_text_from_the_bus_stays_text_and_garbage_is_passed_over():
    progress, screen = watching()
    for topic in [*progress.topics, "aliquot/other/run/main"]:
        for payload in (b"", b"\xff", b"[]", b"{}"):
            progress.receive(topic, payload)
    for _ in range(2):
        tell(progress, 1, "measurement_discarded", run_id="r1", index=3, reason="[red]drop\x1b[2J")
    assert screen.getvalue() == "No. 3 is discarded: [red]drop?[2J\n"


def test_a_result_that_overtakes_its_events_shows_each_weighing_and_itself_once():
    (progress, screen), result = watching(), result_of()
    progress.show_result(result)
    shown = screen.getvalue()
    tell(progress, 9, "measurement", **result.measurements[-1].model_dump(mode="json") | {"time": TIME})
    progress.receive("aliquot/b/result/main", result.model_dump_json().encode())
    assert screen.getvalue() == shown
    assert shown.count("Verdict: ") == 1
    assert len(shown.split("\n\n")[0].splitlines()) == len(result.measurements)


def test_a_terminal_gets_the_live_weight_and_the_progress():
    progress, screen = watching(force_terminal=True, force_interactive=True, _environ={"TERM": "xterm"})
    state = {
        "time": TIME,
        "balance": "main",
        "state": "running",
        "done": 3,
        "total": 10,
        "waiting_for": "tare",
    }
    progress.receive("aliquot/b/run/main", json.dumps(state).encode())
    weight = {"time": TIME, "mass_g": 12.3, "stable": True}
    progress.receive("aliquot/b/balance/main", json.dumps(weight).encode())
    with progress:
        pass
    assert all(part in screen.getvalue() for part in ("3/10", "12.30000 g", "waiting for the tare"))


def settle(progress, seq):
    settled = {"mass_mg": 99.5, "volume_ul": 99.8, "announced_mg": 99.843}
    tell(progress, seq, "measurement_settled", **MEASUREMENT | settled, announced_time=TIME)


def test_a_hands_free_weighing_is_printed_once_at_its_settled_value(tmp_path):
    bench = ClockedBench(tmp_path).wait(12)
    bench.start(mode="auto")
    (started,) = bench.events("run_started")
    bench.kill()
    progress, screen = watching()
    with progress:
        progress.receive("aliquot/b/event/run_started", json.dumps(started).encode())
        tell(progress, 101, "measurement", **MEASUREMENT)
        settle(progress, 102)
        tell(progress, 103, "measurement", **MEASUREMENT | {"index": 2})
    rows = [line.split() for line in screen.getvalue().splitlines()[3:]]
    assert [(row[0], row[3]) for row in rows] == [("1/2", "99.500"), ("2/2", "99.843")]


def test_a_weighing_that_settles_after_it_was_printed_is_corrected():
    progress, screen = watching()
    tell(progress, 1, "measurement", **MEASUREMENT)
    settle(progress, 2)
    settle(progress, 3)
    assert screen.getvalue().splitlines()[1:] == ["No. 1 settled at 99.500 mg: 99.800 µl, −0.20 %"]
