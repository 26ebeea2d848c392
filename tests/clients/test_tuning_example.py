import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.live import LiveBench

EXAMPLE = Path(__file__).parents[2] / "docs/examples/tune.py"


def test_the_tuned_robot_is_within_0_3_percent_at_every_volume(tmp_path):
    with LiveBench(tmp_path, id="demo") as live:
        command = [sys.executable, "-B", EXAMPLE, "--mqtt", live.url, "--repeats", "2"]
        printed = subprocess.check_output(command, encoding="utf-8", timeout=110)
        true_ul = [delivery.volume_ul for delivery in live.bench.hands["main"].deliveries]
        results = live.seen("result/main")
    wanted_ul, _, before_pct, after_pct = zip(
        *(map(float, row.split()) for row in printed.splitlines()[1:]), strict=True
    )
    assert wanted_ul == (30, 100, 300)
    assert before_pct == pytest.approx([-6.3, -4.2, -3.6], abs=0.3)
    assert after_pct == pytest.approx([0, 0, 0], abs=0.3)
    assert [sum(true_ul[i : i + 2]) / 2 for i in (6, 8, 10)] == pytest.approx(wanted_ul, rel=0.003)
    assert {(result["purpose"], result["certificate_number"]) for result in results} == {("tuning", None)}
