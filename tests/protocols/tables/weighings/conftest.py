import json
import shlex
from collections import defaultdict
from dataclasses import dataclass

import pytest

from aliquot.cli import main

ROOM = "--water 21.3 --air 21.6 --humidity 54 --pressure 1007"


@dataclass
class Outcome:
    status: int
    result: dict | list | None
    said: str

    @property
    def masses(self):
        """In mg, by volume and, beyond the first channel, by volume and channel."""
        assert self.status == 0, self.said
        found = defaultdict(list)
        for m in self.result["measurements"]:
            key = m["target_ul"] if m["channel"] == 1 else (m["target_ul"], m["channel"])
            found[key].append(round(m["mass_mg"], 4))
        return dict(found)


@pytest.fixture
def evaluate(tmp_path, capsys):
    """Runs `aliquot evaluate` on a table, with the room as flags unless `room` is false."""

    def run(table, flags="", room=True):
        path = tmp_path / "table"
        path.write_bytes(table if isinstance(table, bytes) else table.encode())
        status = main(["evaluate", str(path), "--json", *(ROOM.split() if room else ()), *shlex.split(flags)])
        out, err = capsys.readouterr()
        return Outcome(status, json.loads(out) if out else None, err)

    return run
