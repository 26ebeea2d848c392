"""The real bench and journal on an injected clock, fed by simulated pans. A minute passes in milliseconds."""

import json
from itertools import count

from aliquot.config.loading import load_catalogue
from aliquot.config.settings import Settings
from aliquot.daemon.bench.core import Bench
from aliquot.daemon.clock import Clock
from aliquot.instruments.simulator.pan import PRESETS, Pan
from aliquot.instruments.status import Identity, Status
from aliquot.records.journal.store import Journal

PIPETTE = {"id": "P-0417", "kind": "piston-pipette", "nominal_ul": 100}
BALANCE = {"protocol": "mt-sics", "port": "/dev/ttyUSB0", "readability_mg": 0.01}
SENSORS = {
    "room": {"model": "comet-t7410", "port": "/dev/ttyUSB8", "measures": ["air", "humidity", "pressure"]},
    "water": {"model": "ee074", "port": "/dev/ttyUSB9", "measures": ["water"]},
}
ONLINE = Status(online=True, identity=Identity("XPR205", "B123", "1.0"))


class Heard:
    """A message sink that keeps what it is given, as JSON."""

    def __init__(self):
        self.retained, self.responses = {}, []

    def retain(self, kind, name, message):
        self.retained[f"{kind}/{name}" if name else kind] = json.loads(message.model_dump_json())

    def respond(self, command, message):
        self.responses.append(json.loads(message.model_dump_json()))

    def journal_grew(self, last_seq, own):
        pass


class ClockedBench:
    """`tables` are those of a config, in place of the defaults."""

    def __init__(self, folder, pan="semi-micro", **tables):
        self.folder = folder
        self.tables = {
            "bench": {"id": "b1"},
            "room": {"min_history_s": 10},
            "balances": {"main": BALANCE},
            "sensors": SENSORS,
        } | tables
        self.pans = {name: Pan(PRESETS[pan], seed) for seed, name in enumerate(self.tables["balances"])}
        self.room = {"air": 21.8, "water": 21.7, "humidity": 53.0, "pressure": 1009.0}
        self.unplugged = set()
        self.tenths, self.wall_offset_s, self.boot_id = 1000, 1_797_850_000.0, "boot-1"
        self.zero_refusal = None
        self._transactions = count()
        self.boot()

    @property
    def now_s(self):
        return self.tenths / 10

    def boot(self):
        self.settings = Settings.model_validate(self.tables, context=self.folder)
        self.journal, self.heard = Journal.for_writing(self.settings.bench.state_dir), Heard()
        clock = Clock(lambda: self.now_s, lambda: self.now_s + self.wall_offset_s, self.boot_id)
        catalogue = load_catalogue(self.settings.bench.procedure_files)
        self.bench = Bench(self.settings, catalogue, self.journal, self.heard, self._zero, clock)
        for name in (*self.settings.balances, *self.settings.sensors):
            self.bench.on_status(name, ONLINE)

    def kill(self):
        self.journal.db.close()

    def restart(self, down_s=2):
        """As after kill -9: nothing is flushed."""
        self.kill()
        self.tenths += round(down_s * 10)
        self.boot()

    def wait(self, seconds):
        for _ in range(round(seconds * 10)):
            self.tenths += 1
            for name in self.settings.balances.keys() - self.unplugged:
                self.bench.on_reading(name, self.now_s, *self.pans[name].read(self.now_s))
            if self.tenths % 10 == 0:
                for name, sensor in self.settings.sensors.items():
                    if name not in self.unplugged:
                        self.bench.on_values(name, self.now_s, {q: self.room[q] for q in sensor.measures})
            if self.tenths % 5 == 0:
                self.bench.tick()
        return self

    def wait_until(self, time_s):
        self.wait(time_s - self.now_s + 0.05)

    def send(self, command, transaction=None, **keys):
        transaction = transaction or f"t{next(self._transactions)}"
        self.bench.on_request(command, json.dumps({"transaction": transaction, **keys}).encode(), False)
        return transaction

    def answer(self, transaction, since=0):
        for _ in range(7000):
            for reply in self.heard.responses[since:]:
                if reply["transaction"] == transaction:
                    return reply
            self.wait(0.1)
        raise AssertionError(f"{transaction} is never answered")

    def ask(self, command, transaction=None, **keys):
        since = len(self.heard.responses)
        return self.answer(self.send(command, transaction, **keys), since)

    def do(self, command, transaction=None, **keys):
        reply = self.ask(command, transaction, **keys)
        assert reply["status"] == "ok", reply
        return reply["data"]

    def refused(self, command, code, transaction=None, **keys):
        reply = self.ask(command, transaction, **keys)
        assert reply.get("code") == code, reply
        return reply["error"]

    def start(self, repeats=2, **keys):
        return self.do("start", **{"device": PIPETTE, "repeats": repeats} | keys)["run_id"]

    def deliver(self, mass_mg=99.7, balance="main"):
        self.wait_until(self.pans[balance].deliver(self.now_s, mass_mg))

    def weigh(self, mass_mg=99.7, transaction=None, **keys):
        self.do("tare", **keys)
        self.deliver(mass_mg, keys.get("balance", "main"))
        return self.do("gross", transaction, **keys)

    def calibrate(self, masses_mg=(99.7, 99.8), **keys):
        """A whole triggered run. Returns its result."""
        run_id = self.start(len(masses_mg), **keys)
        for mass_mg in masses_mg:
            self.weigh(mass_mg)
        return self.result(run_id)

    def result(self, run_id=None):
        return self.do("get_run", run_id=run_id)["result"]

    def events(self, kind=None):
        rows = self.journal.sql("SELECT seq, type, payload FROM events ORDER BY seq")
        return [json.loads(payload) for _, found, payload in rows if kind in (None, found)]

    def run_state(self, balance="main"):
        return self.heard.retained[f"run/{balance}"]

    def break_disk(self, broken=True):
        self.journal.db.execute(f"PRAGMA query_only = {broken}")

    def _zero(self, balance, done):
        if not self.zero_refusal:
            self.pans[balance].zero(self.now_s)
            self.bench.on_interruption(balance, "the balance was zeroed")
        done(self.zero_refusal)
