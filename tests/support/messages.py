"""A bench's messages, made up, for a `BenchStates` on an injected clock."""

import json

from aliquot.clients.bench_state import BenchStates

TIME = "2026-03-09T09:14:00Z"
STATUS = {
    "state": "online",
    "time": TIME,
    "bench": "b1",
    "version": "1.0",
    "session": "s1",
    "uptime_s": 5,
    "lab": "Example Lab",
    "simulated": False,
    "balances": ["main"],
    "sensors": [],
    "procedure": "dkd-r-8-1",
    "procedures": ["dkd-r-8-1"],
    "storage_error": None,
}
INSTRUMENT = dict.fromkeys(
    ("reason", "model", "serial_number", "firmware", "expected_serial_number", "certificate", "due")
) | {"time": TIME, "id": "main", "role": "balance", "state": "online", "swapped": False, "overdue": False}
INSTRUMENT |= {"readability_mg": 0.01}
ROOM = {"air_c": 21.8, "water_c": 21.7, "humidity_pct": 53, "pressure_hpa": 1009}
ENVIRONMENT = ROOM | {"time": TIME, "z_ul_per_mg": 1.0032, "entered": []}
HUMIDITY = {
    "name": "humidity",
    "ok": True,
    "value": 53,
    "limit": 60,
    "minimum": 45,
    "maximum": 60,
    "unit": "%",
    "sentence": "The humidity is 53 %.",
}
CONDITIONS = {"time": TIME, "ready": True, "failing": [], "procedures": ["dkd-r-8-1"], "criteria": [HUMIDITY]}
WEIGHT = {"time": TIME, "mass_g": 20.0, "stable": True}
RUN = {
    "time": TIME,
    "balance": "main",
    "state": "running",
    "run_id": "r1",
    "device_id": "P-0417",
    "mode": "auto",
    "done": 1,
    "total": 4,
    "waiting_for": "delivery",
    "prompt": "Fit a new tip. Deliver 100 µl into the vessel.",
    "target_ul": 100,
    "expected_mg": 99.7,
    "direction": "added",
    "tare_g": 20.0,
}
MEASUREMENT = {"run_id": "r1", "index": 1, "target_ul": 100, "mass_mg": 99.9, "volume_ul": 100.22}
STATE = {
    "status": STATUS,
    "instrument/main": INSTRUMENT,
    "environment": ENVIRONMENT,
    "conditions": CONDITIONS,
    "run/main": RUN,
}


class Fed:
    """Feeds messages to a `BenchStates` that is connected and has heard nothing yet."""

    def __init__(self):
        self.now_s, self.seq = 1000.0, 0
        self.states = BenchStates(lambda: self.now_s)
        self.states.set_outage(None)

    @property
    def bench(self):
        return self.states.bench("b1")

    def say(self, tail, message, *, retained=False, bench="b1", **changes):
        payload = message if isinstance(message, bytes) else json.dumps(message | changes).encode()
        self.states.receive(f"aliquot/{bench}/{tail}", payload, retained)

    def event(self, kind, **keys):
        self.seq += 1
        self.say(f"event/{kind}", {"seq": self.seq, "time": TIME, "bench": "b1", "type": kind, **keys})

    def online(self):
        for tail, message in STATE.items():
            self.say(tail, message, retained=True)
        self.say("balance/main", WEIGHT)
        return self
