import io

import pytest
from rich.cells import cell_len
from rich.console import Console

from aliquot.certificates.figures import figures_of
from aliquot.clients.terminal.result import print_result
from aliquot.metrology.evaluation.evaluator import evaluate
from aliquot.metrology.planning.catalogue import Catalogue
from aliquot.metrology.planning.planner import plan_run
from aliquot.metrology.planning.specification import RunSpec
from aliquot.metrology.result import Measurement
from tests.certificates import samples

ROOM = {"water_c": 21.7, "air_c": 21.8, "humidity_pct": 53, "pressure_hpa": 1009}
PIPETTE = {"id": "P-1", "kind": "piston-pipette", "nominal_ul": 100}


def result_of(shares=(0.9968, 0.9972, 0.9975), **run):
    plan = plan_run(RunSpec.model_validate({"device": PIPETTE} | run), Catalogue.built_in())
    made = [
        Measurement(index=1, target_ul=target, channel=channel, direction=way, mass_mg=target * share, **ROOM)
        for target, channel, way in plan.points
        for share in shares
    ]
    return evaluate(plan, made)


def printed(result, **options):
    console = Console(file=io.StringIO(), width=80, color_system=None)
    print_result(result, console, **options)
    return console.file.getvalue()


def test_figures_budget_and_verdict():
    result = result_of()
    text = printed(result)
    assert result.points[0].statement in text
    assert all(row.label in text for row in result.points[0].budget)
    assert result.deviations[0].text[:40] in text
    assert text.endswith("Verdict: PASS (simple decision rule)\n")
    assert "Influence" not in printed(result, budget=False)


@pytest.mark.parametrize(
    "run",
    [
        {"device": PIPETTE | {"nominal_ul": 0.5, "variable": True}, "shares": (0.3, 1.7)},
        {"device": {"id": "F", "kind": "flask", "nominal_ul": 5e6, "class": "A"}, "procedure": "ptb-21"},
        {
            "device": PIPETTE | {"nominal_ul": 1000, "channels": 12},
            "channels": [11, 12],
            "weighing": "draw-return",
            "decision_rule": "four-way",
            "shares": (1.0120, 1.0125),
        },
    ],
)
def test_no_figure_is_cut_at_80_columns(run):
    result = result_of(**run)
    text = printed(result)
    assert max(map(cell_len, text.splitlines())) <= 80
    assert "…" not in text
    for figures in figures_of(result):
        assert f" {figures.cv_pct.value:f} " in text
    assert text.count("Uncertainty budget") == len({point.target_ul for point in result.points})


def test_a_run_without_measurements():
    assert printed(result_of(shares=())).endswith("Verdict: INVALID\n")


def test_users_text_stays_text():
    text = "[/b]:smile:\x1b[2J\u202e"
    override = {"reason": text, "waives": ["history"]}
    output = printed(result_of(device=PIPETTE | {"id": text}, operator=text, override=override))
    assert output.count("[/b]:smile:?[2J?") == 3


def test_a_failing_figure_does_not_read_as_its_limit():
    result = samples.result_of(volumes=[100.8003, 100.8005])
    assert result.verdict == "fail"
    assert " +0.8004 " in printed(result, budget=False)


@pytest.mark.parametrize("channels", [96, 384])
def test_a_liquid_handler_is_a_plate_map(channels):
    def clogged(measurements):
        return [m.model_copy(update={"mass_mg": m.mass_mg - 3 * (m.channel == 3)}) for m in measurements]

    lines = printed(samples.robot(channels, volumes_ul=[20], edit=clogged), budget=False).splitlines()
    assert len(lines) < channels
    assert max(map(cell_len, lines)) <= 80
    marked = [line.split()[:2] for line in lines if "! " in line + " " and "does not pass" not in line]
    assert [(row, error[:2], error[-1]) for row, error in marked] == [("C", "−1", "!")]


def test_a_density_run_shows_the_density_and_no_volumes():
    device = {"id": "PY-1", "kind": "pycnometer", "nominal_ul": 25_000}
    spec = RunSpec.model_validate({"device": device, "density": {"name": "Syrup"}, "repeats": 2})
    made = [
        Measurement(index=1, target_ul=25_000, channel=channel, mass_mg=mass_mg + step_mg, **ROOM)
        for channel, mass_mg in ((1, 24_955), (2, 39_675))
        for step_mg in (0, 2)
    ]
    result = evaluate(plan_run(spec, Catalogue.built_in()), made)
    text = printed(result)
    shown = float(text.split("Syrup: ")[1].split()[0])
    assert shown == pytest.approx(result.density.density_kg_m3, abs=result.density.expanded_kg_m3 / 10)
    assert "Results" not in text
