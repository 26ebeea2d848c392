"""Long spells on an injected clock: wear, outages of the disk, and reboots."""

import json
import math
import re
from dataclasses import replace
from pathlib import Path

import pytest

from aliquot.daemon.bench import recorder
from aliquot.daemon.clock import Clock, Moment, kept_time


def written_bytes():
    return int(re.search(r"wchar: (\d+)", Path("/proc/thread-self/io").read_text())[1])


def idle(bench, seconds):
    """A poll every 2 s, and a last digit that flickers."""
    for step in range(seconds // 2):
        bench.tenths += 20
        bench.room["air"] = 21.8 + step % 3 / 100
        bench.bench.on_reading("main", bench.now_s, *bench.pans["main"].read(bench.now_s))
        for name, sensor in bench.settings.sensors.items():
            bench.bench.on_values(name, bench.now_s, {q: bench.room[q] for q in sensor.measures})
        bench.bench.tick()


def test_an_idle_hour_writes_under_half_a_megabyte(bench):
    before, events = written_bytes(), len(bench.events())
    idle(bench, 3600)
    print(written := written_bytes() - before)
    assert 0 < written < 500_000
    assert len(bench.events()) == events


def test_room_history_waits_for_a_disk_that_refuses(new_bench):
    bench = new_bench(room={"min_history_s": 600})
    bench.break_disk()
    idle(bench, 100)
    bench.room["humidity"] = 59.5
    idle(bench, 10)
    bench.room["humidity"] = 53.0
    idle(bench, 300)
    bench.break_disk(False)
    bench.wait(2).restart()
    assert "humidity_drift" in bench.wait(2).heard.retained["conditions"]["failing"]


def test_an_event_that_the_disk_never_took_is_logged(bench, monkeypatch):
    lost = []
    monkeypatch.setattr(recorder.log, "error", lambda event, **keys: lost.append((event, keys.get("type"))))
    bench.start()
    bench.break_disk()
    bench.room["water"] = 21.0
    bench.wait(8).bench.recorder.close()
    assert ("event_lost", "criterion_failed") in lost


def test_a_clock_that_stood_still_while_the_power_was_off_dates_nothing():
    clock, before = Clock(lambda: 30.0, lambda: 1040.0, "boot-2"), Moment("boot-1", 9000.0, 1000.0)
    assert clock.age_s(before) == 40
    assert replace(clock, kept_time=False).age_s(before) is None
    assert replace(clock, kept_time=False).age_s(Moment("boot-2", 10.0, 0.0)) == 20
    assert clock.age_s(Moment("boot-2", 31.0, 1000.0)) is None


@pytest.mark.parametrize(
    ("files", "kept"),
    [({}, False), ({"rtc": "25\n"}, False), ({"rtc": "1797850000\n"}, True), ({"synchronised": ""}, True)],
)
def test_time_is_kept_by_a_battery_or_the_network(tmp_path, files, kept):
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert kept_time(tmp_path / "rtc", tmp_path / "synchronised") == kept


def test_a_sensor_that_gives_nan_spoils_no_message(bench):
    bench.start()
    bench.room["water"] = math.nan
    measurement = bench.wait(70).weigh()
    environment = bench.heard.retained["environment"]
    assert (environment["water_c"], environment["air_c"], measurement["water_c"]) == (None, 21.8, None)
    json.dumps([bench.heard.retained, bench.heard.responses, bench.events()], allow_nan=False)
    with pytest.raises(ValueError, match="not JSON compliant"):
        bench.journal.note("any", math.nan)
