import json
import statistics

import pytest

from aliquot.cli import main
from aliquot.instruments.simulator.pan import Pan, Traits

FLAGS = ["--volume", "200ul", "--readability", "0.01mg"]


@pytest.fixture
def replay(capsys):
    def run(path, *flags, kind="measurement"):
        assert main(["replay", str(path), *FLAGS, "--json", *flags]) == 0
        events = map(json.loads, capsys.readouterr().out.splitlines())
        return [event for event in events if event["type"] == kind]

    return run


def rows(pan, seconds):
    return [(tenth / 10, *pan.read(tenth / 10)) for tenth in range(seconds * 10)]


def write(path, readings):
    path.write_text("time_s,mass_g,stable\n" + "".join(f"{t},{g:.5f},{int(ok)}\n" for t, g, ok in readings))
    return path


@pytest.fixture
def readings():
    pan = Pan()
    for start_s, mass_mg in (10, 199), (25, 20), (40, 201):
        pan.deliver(start_s, mass_mg)
    return rows(pan, 55)


@pytest.mark.parametrize("way", ["add", "remove"])
def test_the_twelve_real_deliveries_and_aspirations(shared, replay, way):
    recording = shared / "recordings/ot2-200ul.csv"
    truth = json.loads(recording.with_suffix(".json").read_text())["deliveries"][way]
    found = replay(recording, "--weighing", way)
    assert [m["mass_mg"] for m in found] == pytest.approx([d["mass_mg"] for d in truth], abs=0.12)
    assert 0 < statistics.median(m["decided_s"] - d["end_s"] for m, d in zip(found, truth, strict=True)) < 5
    assert replay(recording, "--weighing", way, kind="unexpected_step") == []


def test_draw_return_finds_both_in_turn(shared, replay):
    found = replay(shared / "recordings/ot2-200ul.csv", "--weighing", "draw-return")
    assert [m["direction"] for m in found] == ["removed", "added"] * 12
    assert [m["index"] for m in found] == list(range(1, 25))


@pytest.mark.parametrize("way", ["add", "remove"])
@pytest.mark.parametrize("name", ["idle-draught", "idle-drift"])
def test_nothing_is_invented_on_real_idle_pans(shared, replay, name, way):
    flags = "--volume", "20ul", "--readability", "0.1mg", "--weighing", way
    assert replay(shared / f"recordings/{name}.csv", *flags) == []


def test_a_measurement_needs_no_reading_after_it_is_decided(tmp_path, replay, readings):
    whole = replay(write(tmp_path / "whole.csv", readings))
    cut = [row for row in readings if row[0] <= whole[-1]["decided_s"]]
    assert replay(write(tmp_path / "cut.csv", cut)) == whole
    assert replay(write(tmp_path / "short.csv", cut[:-1])) == whole[:-1]
    assert len(replay(tmp_path / "short.csv", kind="unfinished")) == 1


def test_a_spreadsheet_export_gives_the_same(tmp_path, replay, readings):
    lines = [f"{t};{g * 1000:.2f};{ok}".replace(".", ",") for t, g, ok in readings]
    lines.insert(50, "4,95;;")
    path = tmp_path / "export.csv"
    path.write_bytes("\r".join(["Bench 1", "", "Time (s);Mass (mg);Stable", *lines]).encode("utf-16"))
    plain = replay(write(tmp_path / "plain.csv", readings))
    assert [m["mass_mg"] for m in replay(path)] == pytest.approx([m["mass_mg"] for m in plain], abs=1e-3)


def test_the_table_shows_measurements_steps_and_a_summary(tmp_path, capsys, readings):
    assert main(["replay", str(write(tmp_path / "trace.csv", readings)), *FLAGS]) == 0
    header, first, step, second, _, summary = capsys.readouterr().out.splitlines()
    assert "mass mg" in header
    assert [float(line.split()[6]) for line in (first, second)] == pytest.approx([199, 201], abs=0.03)
    assert "10.0 % of the target" in step
    assert summary.startswith("2 added: mean ")


def test_a_restless_recording_says_so_once(tmp_path, capsys):
    path = write(tmp_path / "trace.csv", rows(Pan(Traits(noise_mg=0.3)), 60))
    assert main(["replay", str(path), *FLAGS]) == 0
    complaint, verdict = capsys.readouterr().out.splitlines()
    assert "wanders by" in complaint
    assert verdict.startswith("No delivery found")


@pytest.mark.parametrize(("text", "mg_s"), [("5ug/s", 0.005), ("0,3 mg/min", 0.005), ("0", 0)])
def test_a_stated_rate_and_a_settling_time(tmp_path, replay, readings, text, mg_s):
    first, _ = replay(write(tmp_path / "trace.csv", readings), "--evaporation", text, "--min-settle", "8")
    assert (first["evaporation_method"], first["evaporation_mg_s"]) == ("stated", mg_s)
    assert first["decided_s"] > 19.5


def test_lifted(tmp_path, replay):
    pan = Pan(Traits(vessel_g=0.1))
    pan.lift(10)
    pan.put_back(20, 200)
    (found,) = replay(write(tmp_path / "trace.csv", rows(pan, 30)), "--lifted")
    assert found["mass_mg"] == pytest.approx(200, abs=0.03)


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (["--volume", "0ul"], "--volume"),
        (["--readability", "0mg"], "readability"),
        (["--readability", "0.1g"], "under ten digits"),
        (["--min-settle", "-1"], "settling time"),
        ([], "no such file"),
    ],
)
def test_mistakes_exit_with_a_remedy(tmp_path, capsys, flags, said):
    assert main(["replay", str(tmp_path / "absent.csv"), *FLAGS, *flags]) == 2
    assert said in capsys.readouterr().err


@pytest.mark.parametrize("text", ["5", "5ug", "5ug/", "fast/s"])
def test_a_rate_needs_both_units(capsys, text):
    with pytest.raises(SystemExit):
        main(["replay", "trace.csv", *FLAGS, "--evaporation", text])
    assert "like 5ug/s" in capsys.readouterr().err


@pytest.mark.parametrize("way", ["add", "remove"])
def test_the_real_settled_values_are_within_one_and_a_half_digits(shared, replay, way):
    recording = shared / "recordings/ot2-200ul.csv"
    truth = json.loads(recording.with_suffix(".json").read_text())["deliveries"][way]
    found = replay(recording, "--weighing", way, kind="measurement_settled")
    squares = [(m["mass_mg"] - d["mass_mg"]) ** 2 for m, d in zip(found, truth, strict=True)]
    assert statistics.fmean(squares) ** 0.5 < 0.015


def test_each_measurement_settles_under_its_index_even_if_the_recording_ends_first(tmp_path, replay):
    pan = Pan()
    pan.deliver(10, 199, linger_s=4)
    pan.deliver(32, 201)
    path = write(tmp_path / "trace.csv", rows(pan, 38))
    first, settled = replay(path), replay(path, kind="measurement_settled")
    assert [(m["index"], m["announced_mg"]) for m in settled] == [(m["index"], m["mass_mg"]) for m in first]
    assert [m["mass_mg"] for m in settled] == pytest.approx([199, 201], abs=0.02)
    assert [m["cut_short"] for m in settled] == [False, True]
