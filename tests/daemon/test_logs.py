import os
import subprocess
import sys
from contextlib import suppress

import pytest
import structlog

from aliquot.daemon.logs import RepeatLimiter


def test_a_repeated_error_is_logged_once_an_hour_with_its_count():
    now_s = 5.0
    once, entry = RepeatLimiter(lambda: now_s), {"event": "broker_unreachable", "url": "a"}
    assert once(None, "warning", entry) == entry
    for _ in range(3):
        with pytest.raises(structlog.DropEvent):
            once(None, "warning", entry)
    assert once(None, "warning", entry | {"url": "b"})["url"] == "b"
    assert once(None, "info", entry) == entry
    now_s += 3600
    assert once(None, "warning", entry) == entry | {"repeats": 3}


def passing(once, level, entries):
    passed = []
    for entry in entries:
        with suppress(structlog.DropEvent):
            passed.append(once(None, level, entry))
    return passed


def test_neither_a_flapping_cable_nor_changing_junk_floods_the_log():
    now_s = 0.0
    once = RepeatLimiter(lambda: now_s)
    assert len(passing(once, "info", [{"event": "balance_online"}] * 5000)) == 10
    junk = [{"event": "balance_offline", "reason": f"it sent {n}"} for n in range(5000)]
    assert passing(once, "warning", junk) == junk[:60]
    measurements = [{"event": "measurement", "index": n} for n in range(100)]
    assert passing(once, "info", measurements) == measurements
    assert passing(once, "error", [{"event": "storage_failed"}])
    now_s = 3600.0
    assert passing(once, "warning", junk[:1]) == [junk[0] | {"repeats": 4940}]


@pytest.mark.parametrize(("journald", "start"), [(True, '<4>{"event": "odd"'), (False, '{"event": "odd"')])
def test_journald_is_given_each_lines_priority(tmp_path, journald, start):
    script = "from aliquot.daemon.logs import *; configure_logs(); structlog.get_logger().warning('odd')"
    with (tmp_path / "log").open("w") as log:
        stream = os.fstat(log.fileno())
        environment = os.environ | {"JOURNAL_STREAM": f"{stream.st_dev}:{stream.st_ino + (not journald)}"}
        subprocess.run([sys.executable, "-c", script], stderr=log, env=environment, check=True)
    assert (tmp_path / "log").read_text().startswith(start)
