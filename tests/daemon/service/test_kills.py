"""kill -9 of the real daemon, over and over, while rigs calibrate and retry by transaction."""

import json
import os
import random
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from itertools import count
from pathlib import Path

import pytest

from aliquot.cli import main
from aliquot.records.journal.store import Journal
from tests.support.bench import PIPETTE
from tests.support.live import Listener, LiveBench

BENCHES = 4
PATIENCE_S = 240
PASSING = ("instrument_offline", "conditions_not_met", "unstable")


def fates(chance):
    """In the order in which a run meets them. `fates.py` says what each means."""

    def at(kind, when=None, *words):
        when = when or chance.choice(["before", "during", "during", "after"])
        return {"words": [f'"type":"{kind}"', *words], "when": when, "delay_s": chance.uniform(0, 0.002)}

    def starting():
        return chance.choice([{"statement": chance.randint(1, 20)}, {"age_s": chance.uniform(0, 0.3)}])

    yield from ({"statement": n} for n in sorted(chance.sample(range(1, 14), 3)))  # the journal is being made
    yield at("conditions_changed", "after", '"ready":true')
    for _ in range(2):
        yield at("run_started")
        yield starting()
        yield at("tare")
        yield at("measurement", chance.choice(["before", "during", "during"]))
        yield starting()
        yield {"age_s": chance.uniform(0.3, 3)}
        yield at("measurement", chance.choice(["during", "after"]))
        yield at("measurement", "after", '"index":3')  # the last, so its result is owed at the next start
        yield at("point_finished")
        yield starting()
        yield at("run_finished")


class Rig:
    def __init__(self, live, chance):
        self.live, self._chance, self._numbers = live, chance, count()
        self.fates, self.deadline_s = list(fates(chance)), time.monotonic() + PATIENCE_S
        self.runs, self.weighed = [], []

    def deaths(self):
        path = Path(f"{self.live.config_path}.deaths")
        return [int(status) for status in path.read_text().split()] if path.exists() else []

    def ask(self, command, transaction=None, **keys):
        """The same request again and again, until there is an answer that settles it."""
        live, since = self.live, self.live.mqtt.mark()
        keys["transaction"] = transaction = transaction or f"t{next(self._numbers)}"
        while time.monotonic() < self.deadline_s:
            live.mqtt.publish(live.topic(f"request/{command}"), keys)
            time.sleep(0.15)
            for answer in live.seen(f"response/{command}", since):
                if answer["transaction"] == transaction and answer.get("code") not in PASSING:
                    return answer
        raise AssertionError(f"{command} {transaction} after {self.deaths()}:\n{live.log()[-3000:]}")

    def calibrate(self):
        started = self.ask("start", device=PIPETTE, repeats=3)
        assert started["status"] == "ok", started
        self.runs.append(run_id := started["data"]["run_id"])
        answers = []
        while len(answers) < 3:
            if answers:
                first = self._chance.choice(answers)
                assert self.ask("gross", first["transaction"]) == first
            assert (tared := self.ask("tare"))["status"] == "ok", tared
            # Each differs from the rest, so that none could stand in for another.
            truth = self.live.hand("deliver", volume_ul=self._chance.uniform(60, 140))["deliveries"][0]
            if (answer := self.ask("gross"))["status"] == "ok":
                assert answer["data"]["mass_mg"] == pytest.approx(truth["mass_mg"], abs=0.05)
                assert (answer["data"]["run_id"], answer["data"]["index"]) == (run_id, len(answers) + 1)
                answers.append(answer)
            else:
                assert answer["code"] == "no_tare", answer
        while (record := self.ask("get_run", run_id=run_id)["data"])["state"] == "running":
            pass
        assert record["result"]["measurements"] == [answer["data"] for answer in answers]
        assert self.ask("gross", answers[-1]["transaction"]) == answers[-1]
        self.weighed += record["measurements"]

    def work(self):
        while len(self.deaths()) < len(self.fates):
            self.calibrate()
        self.ask("ping")
        with Journal.for_reading(self.live.state_dir) as journal:
            stored = [
                json.loads(payload) for (payload,) in journal.sql("SELECT payload FROM events ORDER BY seq")
            ]
        self.live.wait("event/+", seq=len(stored))
        return stored


@pytest.mark.timeout(PATIENCE_S + 60)
def test_a_hundred_kills_lose_and_double_nothing(tmp_path, mosquitto):
    with ExitStack() as stack:
        rigs = []
        for seed in range(BENCHES):
            (folder := tmp_path / f"b{seed}").mkdir()
            config = {"room": {"min_history_s": 3}}
            live = LiveBench(folder, broker=mosquitto, config=config, start=False, id=folder.name, seed=seed)
            live.mqtt = Listener(live.url, [live.topic("event/+"), live.topic("response/+")])
            rigs.append(Rig(stack.enter_context(live), random.Random(seed)))
            live.mqtt.publish("subscribed", "")
        plan = tmp_path / "fates.json"
        plan.write_text(json.dumps({str(rig.live.config_path): rig.fates for rig in rigs}))
        command = [sys.executable, "-P", Path(__file__).with_name("fates.py"), plan]
        keepers = stack.enter_context(subprocess.Popen(command, process_group=0))
        stack.callback(os.killpg, keepers.pid, signal.SIGKILL)
        with ThreadPoolExecutor(BENCHES) as pool:
            records = list(pool.map(Rig.work, rigs))

    deaths = [status for rig in rigs for status in rig.deaths()]
    assert len(deaths) >= 100
    assert set(deaths) == {-signal.SIGKILL}
    for rig, stored in zip(rigs, records, strict=True):
        assert [event["seq"] for event in stored] == list(range(1, len(stored) + 1))
        # A repeat is allowed. But what was said of a seq once is true for ever, and none overtakes another.
        heard = {json.dumps(event): event for event in rig.live.seen("event/+")}
        assert list(heard.values())[: len(stored)] == stored

        def of(kind, key, events=stored):
            return [event[key] for event in events if event["type"] == kind]

        assert of("measurement", "gross_g") == [measurement["gross_g"] for measurement in rig.weighed]
        for kind in ("run_started", "point_finished", "run_finished"):
            assert of(kind, "run_id") == rig.runs
        failing = of("conditions_changed", "failing")
        assert any("history" in names for names in failing)
        assert not any("history" in names for names in failing[failing.index([]) :])
        assert main(["verify", str(rig.live.config_path)]) == 0
