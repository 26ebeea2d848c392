import json

import pytest

from aliquot.cli import main
from tests.metrology.robots import robot_result
from tests.support.bench import ClockedBench


@pytest.fixture
def document(tmp_path):
    path = tmp_path / "result.json"
    path.write_text(robot_result(channels=2).model_dump_json(), encoding="utf-8")
    return str(path)


def test_an_export_goes_to_standard_output_and_its_warnings_to_standard_error(document, capsys):
    assert main(["curve", document, "--format", "json", "--channel", "2"]) == 0
    printed = capsys.readouterr()
    curve = json.loads(printed.out)
    assert (curve["channel"], curve["liquid_class"]) == (2, "water-300")
    assert curve["points"][-1] == pytest.approx([300, 311.813], abs=0.001)
    assert "extrapolated" in printed.err


def test_the_summary_has_a_table_for_each_channel(document, capsys):
    assert main(["curve", document, "--each-channel"]) == 0
    rows = [line.split()[:4] for line in capsys.readouterr().out.splitlines()]
    assert rows.count(["100", "95.600", "-4.40", "104.560"]) == 2


def test_a_failed_pipette_on_record_gets_its_adjustment(tmp_path, capsys):
    bench = ClockedBench(tmp_path).wait(12)
    result = bench.calibrate([98.0, 98.0])
    bench.kill()
    capsys.readouterr()
    assert main(["curve", result["run_id"], "--config", str(tmp_path / "state"), "--format", "json"]) == 0
    assert json.loads(capsys.readouterr().out)["adjustment"]["shift_ul"] == pytest.approx(1.69, abs=0.03)


def test_a_tuning_run_is_found_by_its_id_once_it_has_finished(tmp_path, capsys):
    bench = ClockedBench(tmp_path).wait(12)
    bench.start(purpose="tuning")
    bench.weigh(95.0), bench.weigh(95.0)
    command = ["curve", bench.run_state()["run_id"], "--config", str(tmp_path / "state"), "--format", "json"]
    assert main(command) == 2
    assert "finish" in capsys.readouterr().err
    bench.do("finish")
    bench.kill()
    capsys.readouterr()
    assert main(command) == 0
    assert json.loads(capsys.readouterr().out)["points"][-1] == pytest.approx([100, 104.9], abs=0.05)


def test_a_run_id_needs_the_config(capsys):
    assert main(["curve", "20260101-000000-abcdef"]) == 2
    assert "--config" in capsys.readouterr().err
