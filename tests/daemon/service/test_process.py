"""Starting and stopping the real daemon."""

import json
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing

from aliquot.records.journal.store import Journal
from tests.support.bench import PIPETTE
from tests.support.live import DEADLINE_S, LiveBench


def refusal(live):
    command = [sys.executable, "-m", "aliquot.daemon", "run", live.config_path]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=DEADLINE_S, check=False)
    assert (ended.returncode, ended.stdout, ended.stderr.count("\n")) == (2, "", 1), ended.stderr
    return ended.stderr


def test_a_stop_answers_who_waits_says_offline_and_keeps_the_run(tmp_path, mosquitto):
    with LiveBench(tmp_path, broker=mosquitto) as live:
        run_id = live.ask("start", device=PIPETTE)["run_id"]
        live.ask("tare")
        live.mqtt.publish(live.topic("request/gross"), {"transaction": "g"})
        live.ask("ping")
        assert live.stop(signal.SIGTERM) == 0
        assert live.wait("response/gross", transaction="g")["code"] == "instrument_offline"
        assert live.wait("status", state="offline")["time"]  # the will has none
    lines = [json.loads(line) for line in live.log().splitlines()]
    assert ({line["level"] for line in lines}, lines[-1]["event"]) == ({"info"}, "stopped")
    assert [file.name for file in live.state_dir.iterdir()] == ["journal.sqlite"]
    with Journal.for_reading(live.state_dir) as journal:
        assert journal.sql("SELECT run_id FROM runs WHERE state = 'running'") == [(run_id,)]
        assert journal.noted("published_seq") == journal.head()[0]


def test_a_stop_answers_a_zero_that_is_under_way_once(tmp_path, mosquitto):
    with LiveBench(tmp_path, broker=mosquitto) as live:
        live.mqtt.publish(
            f"aliquot-sim/{live.id}/request/draught", {"transaction": "d", "duration_s": 600, "size_mg": 100}
        )
        live.wait("balance/main", since=live.mqtt.mark(), stable=False)
        live.mqtt.publish(live.topic("request/zero"), {"transaction": "z"})
        live.ask("ping")
        assert live.stop(signal.SIGTERM) == 0
        live.wait("status", state="offline")
        [answer] = live.seen("response/zero")
    assert (answer["transaction"], answer["code"]) == ("z", "instrument_offline")
    assert "The daemon is stopping" in answer["error"]


def test_a_second_daemon_on_the_state_folder_is_told_why(tmp_path):
    with LiveBench(tmp_path) as live:
        assert f"another daemon already runs on the state folder {live.state_dir}" in refusal(live)
        assert {status["state"] for status in live.seen("status")} == {"online"}
        live.ask("start", device=PIPETTE)


def test_a_newer_or_damaged_journal_stops_the_daemon_and_is_left_as_it_is(tmp_path):
    with LiveBench(tmp_path, start=False) as live:
        with Journal.for_writing(live.state_dir) as journal:
            path = journal.path
        with closing(sqlite3.connect(path)) as db:
            db.execute("PRAGMA user_version = 99")
        for data, words in [(path.read_bytes(), "from a newer Aliquot"), (b"junk" * 5000, "is damaged")]:
            path.write_bytes(data)
            assert words in refusal(live)
            assert path.read_bytes() == data
