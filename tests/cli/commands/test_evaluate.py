import io
import json
import shlex
from pathlib import Path

import pytest

from aliquot.cli import main
from aliquot.metrology.result import Result

ROOM = "--water 21.7 --air 21.8 --humidity 53 --pressure 1009"
Z = 1.003208
PIPETTE = {"id": "P-1", "kind": "piston-pipette", "nominal_ul": 100}
CONFIG = """
[bench]
id = "bench-1"
procedure = "quick"
procedure_files = ["own.toml"]
[lab]
name = "Example Lab"
[room]
pressure_hpa = 1009
[balances.main]
protocol = "mt-sics"
port = "/dev/ttyUSB0"
readability_mg = 0.01
calibration = { uncertainty_mg = 0.02, due = 2026-01-31, correction_mg = [[0, 0], [1, 1]] }
[sensors.water]
model = "ee074"
port = "/dev/ttyUSB1"
measures = ["water"]
calibration = { water_correction_k = 0.2 }
"""


@pytest.fixture
def attempt(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run_command(table, flags, run=None):
        Path("w.csv").write_text(table, encoding="utf-8")
        if run is not None:
            Path("run.json").write_text(json.dumps({"device": PIPETTE} | run), encoding="utf-16")
            flags += " --run run.json"
        status = main(["evaluate", "w.csv", "--json", *shlex.split(flags)])
        return status, *capsys.readouterr()

    return run_command


@pytest.fixture
def evaluated(attempt):
    def result_of(*args, **keys):
        status, out, err = attempt(*args, **keys)
        assert status == 0, err
        return Result.model_validate_json(out)

    return result_of


def masses(result):
    return [m.mass_mg for m in result.measurements]


@pytest.mark.parametrize(
    ("table", "flags"),
    [
        ("mass_mg\n99.7\n99.8\n", ROOM),
        ("mass_mg\n99,7\n99,8\n", ROOM),
        ("Pipette P-1\n\n0,0997\n0,0998\n", f"{ROOM} --unit g"),
        ("99.7,\n99.8,\n", f"{ROOM} --unit mg"),
        ("99.7 mg\n0.0998 g\n", ROOM),
        (
            "No.;Mass, mg;Water, °F;Air (K);%RH;p [kPa]\n1;99,7;71,06;294,95;53;100,9\n"
            "2;99,8;71,06;294,95;53;100,9",
            "",
        ),
        ("mass_mg,water_c,air_c\n99.7,21.7,21.8\n99.8,,\n", "--humidity 53 --pressure 100.9kPa --fill-down"),
        ("mass_mg,water_c\n99.7,\n99.8,21.7\n", ROOM),
    ],
)
def test_the_same_weighings_give_the_same_result(evaluated, table, flags):
    result = evaluated(table, f"--volume 100ul {flags}")
    plain = evaluated("mass_mg\n99.70\n99.80", f"--volume 0,1ml {ROOM}")
    assert result.model_copy(update={"table_reading": plain.table_reading}) == plain
    assert result.points[0].mean_ul == pytest.approx(99.75 * Z, abs=1e-4)
    assert (result.typed, result.verdict) == (True, "pass")


def test_tare_and_gross_with_a_rounded_net_beside_them(evaluated):
    result = evaluated(
        "tare_g,gross_g,net_mg\n12,12.09974,99.7\n12.09974,12.19956,\n", ROOM, {"transaction": "a"}
    )
    assert masses(result) == [99.74, 99.82]
    assert result.measurements[1].tare_g == 12.09974


def test_a_leak_fails_and_is_not_refused(evaluated):
    result = evaluated("mass_mg\n99.7\n40\n0\n-0.02\n", ROOM, {})
    assert (result.verdict, result.points[0].n) == ("fail", 4)


def test_a_bad_room_is_invalid_unless_waived(attempt, evaluated):
    table = "mass_mg,humidity_pct\n99.7,46\n99.8,44\n"
    result = evaluated(table, ROOM, {})
    assert (result.verdict, result.failed_criteria) == ("invalid", ("humidity",))
    assert [m.conditions_met for m in result.measurements] == [True, False]
    notices = attempt(table, ROOM, {})[2]
    assert "1 point below the limit of 45 %" in notices
    assert "--humidity is not used" in notices
    assert (
        evaluated(table, ROOM, {"override": {"reason": "winter", "waives": ["humidity"]}}).verdict == "pass"
    )


def test_a_time_column_lets_the_drift_per_hour_be_judged(evaluated):
    rows = "mass_mg,air_c,{}\n99.7,21.4,10:00\n99.8,22.5,10:10\n"
    flags = f"{ROOM} --procedure dkd-guide"
    assert evaluated(rows.format("time"), flags, {}).failed_criteria == ("air_drift",)
    assert evaluated(rows.format("note"), flags, {}).failed_criteria == ()


def test_volumes_and_channels_come_from_the_table(evaluated):
    rows = [f"{v},{c},{v * 0.997 + e}" for v in (100, 10) for c in (1, 8) for e in (0, 0.01)]
    result = evaluated("\n".join(["Test volume (µl),Channel,mass_mg", *rows]), f"{ROOM} --nominal 100ul")
    assert [(p.target_ul, p.channel, p.n) for p in result.points] == [
        (100, 1, 2),
        (100, 8, 2),
        (10, 1, 2),
        (10, 8, 2),
    ]
    assert (result.device.variable, result.device.channels) == (True, 8)


def test_rows_without_targets_follow_the_run(evaluated):
    result = evaluated("mass_mg\n9.9\n10\n99.7\n99.8", ROOM, {"volumes_ul": [10, 100], "repeats": 2})
    assert [m.target_ul for m in result.measurements] == [10, 10, 100, 100]


@pytest.mark.parametrize(
    "table",
    [
        "mass_mg\n-99.8\n99.6\n",
        "mass_mg,direction\n99.8,Draw\n99.6,added\n",
        "tare_g,gross_g\n12,11.9002\n11.9002,11.9998\n",
    ],
)
def test_evaporation_shrinks_a_draw_and_enlarges_a_return(evaluated, table):
    result = evaluated(
        table, ROOM, {"weighing": "draw-return", "evaporation": {"method": "blank", "loss_mg": 0.1}}
    )
    assert [(m.direction, m.mass_mg) for m in result.measurements] == [("removed", 99.7), ("added", 99.7)]
    assert result.evaporation_method == "blank"


def test_an_evaporation_column_and_unsigned_removals(evaluated):
    table = "mass_mg,evaporation_mg\n99.8,0.1\n99.8,0\n"
    assert masses(evaluated(table, ROOM, {})) == [99.9, 99.8]
    assert masses(evaluated(table, f"{ROOM} --weighing remove", {})) == [99.7, 99.8]


def test_a_config_brings_lab_procedure_and_corrections(evaluated):
    Path("bench.toml").write_text(CONFIG)
    Path("own.toml").write_text('[procedures.quick]\nextends = "dkd-r-8-1"\nrepeats = 2\n')
    flags = "--config bench.toml --air 21.8 --humidity 53 --date 2026-02-01"
    result = evaluated("mass_mg,water_c\n99.6,21.5\n99.7,21.5\n", flags, {})
    assert (result.lab.name, result.procedure, result.bench) == ("Example Lab", "quick", "bench-1")
    assert masses(result) == [99.6996, 99.7997]
    assert (result.measurements[0].water_c, result.measurements[0].pressure_hpa) == (21.7, 1009)
    assert result.entered == ("air", "humidity", "pressure")
    assert [d.code for d in result.deviations] == ["instrument_overdue"]


def test_acclimatising_is_checked_against_a_time_of_day(evaluated):
    run = {"arrived": "2026-02-01T09:00Z", "repeats": 2}
    for moment, early in (("2026-02-01T10:00Z", True), ("2026-02-01T11:00Z", False), ("2026-02-01", False)):
        result = evaluated("mass_mg\n99.7\n99.8", f"{ROOM} --date {moment}", run)
        assert ("acclimatising" in [d.code for d in result.deviations]) == early


@pytest.mark.parametrize(
    ("table", "flags", "run", "message"),
    [
        ("99.7\n99.8", ROOM, {}, 'row 1, column "A": "99.7" has no unit'),
        ("99.7x\n99.8", f"{ROOM} --unit mg", {}, 'row 1, column "A": "99.7x" is not a number'),
        ("mass_mg\n99.7", ROOM, None, "--volume 100ul"),
        ("mass_mg,target_ul\n99.7,100\n9.9,10", ROOM, None, "--nominal"),
        (
            "mass_mg,Temp\n99.7,21",
            "--air 21",
            {},
            "Give --humidity, --pressure",
        ),
        ("mass_mg,n\n99.7,1\n,2\n99.8,3", ROOM, {}, 'row 3, column "mass_mg": the cell is empty'),
        ("mass_mg,target_ul\n99.7,100\n99.7,\n9.9,10", ROOM, {}, "--fill-down"),
        ("mass_mg\n99.7\n997", ROOM, {}, "row 3: 997 mg is far too much"),
        ("mass_mg\n0.0997\n0.0998", ROOM, {}, "a thousand times too little"),
        ("mass_mg,pressure_hpa\n99.7,1009\n99.7,100900", ROOM, {}, "row 3: the air pressure"),
        ("tare_g,gross_g,mass_mg\n12,12.0997,97.9", ROOM, {}, "is not gross minus tare, which is 99.7 mg"),
        ("gross_g\n12", ROOM, {}, "120 times the mass expected"),
        ("tare_g,mass_g\n0.002,0.101", ROOM, {}, "may be net or not"),
        ("tare_g,gross_g\n12.1,12", ROOM, {}, "row 2: 100 mg were removed"),
        ("mass_mg,direction\n-99.7,added", ROOM, {}, "row 2: the direction is added"),
        ("mass_mg\n99.7\n99.8", ROOM, {"weighing": "draw-return"}, "row 2: this may be a draw or a return"),
        ("mass_mg,target_ul\n49.9,50", ROOM, {"volumes_ul": [100]}, "row 2: 50 µl is not among"),
        ("mass_mg\n99.7\n99.8", ROOM, {"volumes_ul": [10, 100]}, "Add a column target_ul"),
        ("mass_mg\n99.7\n9.9", ROOM, {"volumes_ul": [10, 100], "repeats": 1}, "row 2: by the run's order"),
        ("mass_mg\n99.7", ROOM, {"device": PIPETTE | {"channels": 8}}, "Add a column channel"),
        ("mass_mg,channel\n99.7,2", ROOM, {"channels": [1]}, "row 2: channel 2 is not among"),
        ("mass_mg,channel\n99.7,0", ROOM, None, 'row 2, column "channel"'),
        ("mass_mg,target_ul\n99.7,0", ROOM, None, 'row 2, column "target_ul"'),
        ("mass_mg\n99.7", ROOM, {"evaporation": {"method": "stated", "rate_mg_per_s": 0.01}}, "loss_mg"),
        (
            "mass_mg,loss_mg\n99.7,0.1",
            ROOM,
            {"evaporation": {"method": "stated", "loss_mg": 0.1}},
            "Keep one",
        ),
        (
            "mass_mg\n99.7",
            ROOM,
            {"repeets": 3},
            "run.json: repeets = 3: is not a known key; did you mean repeats?",
        ),
        ("mass_mg\n99.7", f"{ROOM} --balance main", {}, "Add --config"),
        ("mass_mg\n99.7", f"{ROOM} --run absent.json", None, "absent.json: there is no such file"),
        ("mass_mg\n99.7", f"{ROOM} --run .", None, "this is a folder"),
        ("mass_mg\n99.7", f"{ROOM} --run /dev/zero", None, "larger than the limit of 32 MB"),
    ],
)
def test_mistakes_name_their_place_and_remedy(attempt, table, flags, run, message):
    status, out, err = attempt(table, flags, run)
    assert (status, out) == (2, "")
    assert message in err


def test_standard_input(monkeypatch, capsys):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO("mass_mg\r99,7\r".encode("utf-16"))))
    assert main(["evaluate", "-", "--volume", "100ul", "--json", *ROOM.split()]) == 0
    assert masses(Result.model_validate_json(capsys.readouterr().out)) == [99.7]


def test_flags_that_a_mode_would_ignore_are_refused(capsys):
    assert main(["evaluate", "--average", "a.json", "b.json", "--procedure", "ptb-21"]) == 2
    assert "take only --json" in capsys.readouterr().err


BOX = (
    "Messkolben 100 ml;;;;;;;\n\n"
    "Kolben;Datum;Leergewicht [g];Vollgewicht [g];Wassertemp.;Lufttemp. [°C];Luftdruck;rel. Feuchte [%]\n"
    "F-1;02.03.2026;61,234;160,944;21,7;21,8;1009;53\n"
    ";03.03.2026;61,234;160,954;21,7;21,8;1009;53\n"
    "F-2;02.03.2026;58,111;157,991;;;;\n"
)
FLASK = "--kind flask --volume 100ml --class A --material 'Boro 3.3' --bore 13mm"


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("", 'names 2 devices: "F-1", "F-2". Choose one with --id'),
        ("--id F-3", "Choose one with --id"),
        ("--id F-1", 'row 5, column "Kolben": the cell is empty'),
        ("--id F-1 --fill-down", 'names 2 days: "2026-03-02", "2026-03-03". Choose one with --date'),
    ],
)
def test_several_devices_or_days_are_never_pooled(attempt, flags, words):
    status, out, err = attempt(BOX, f"{FLASK} {flags}")
    assert (status, out) == (2, "")
    assert words in err


@pytest.mark.parametrize(
    ("flags", "day", "mass_mg", "verdict"),
    [
        ("--id F-2", "2026-03-02", 99_880, "fail"),
        ("--id F-1 --date 2026-03-03", "2026-03-03", 99_720, "pass"),
    ],
)
def test_one_test_is_chosen_from_a_sheet_of_several(evaluated, flags, day, mass_mg, verdict):
    result = evaluated(BOX, f"{FLASK} --fill-down {flags}")
    (point,) = result.points
    assert (point.n, str(result.started.date()), result.verdict) == (1, day, verdict)
    assert point.mean_ul == pytest.approx(mass_mg * Z * (1 - 9.9e-6 * 1.7), abs=0.6)
    assert "meniscus" in [row.name for row in point.budget]


def test_the_table_names_the_device_and_a_flag_that_differs_is_pointed_out(attempt, evaluated):
    table = "Pipette,Serial no,Date,mass_mg\nK1,K1,2026-03-02,99.7\n,,,99.8\n"
    assert evaluated(table, f"--volume 100ul {ROOM}").device.id == "K1"
    status, _, err = attempt(table, f"--volume 100ul --date 2026-04-01 {ROOM}")
    assert status == 0
    assert 'The table says "2026-03-02", but "2026-04-01" is used' in err


@pytest.mark.parametrize("words", ["calc mass --weighing 1g --density 1g/ml --air 1", "evaluate - --vol 1ml"])
def test_a_flag_is_never_taken_for_a_longer_one(words, capsys):
    with pytest.raises(SystemExit):
        main(words.split())
    assert "unrecognized arguments" in capsys.readouterr().err


LAB_LIMITS = """
[procedures.quick]
extends = "dkd-r-8-1"
repeats = 2
[limits.acme]
source = "Acme's own limits"
kind = "piston-pipette"
maker = "Acme"
bands = [{ up_to_ul = 100, systematic_pct = 0.4, random_pct = 0.3 }]
"""
BENCH = f"--config bench.toml {ROOM}"


@pytest.fixture
def register(attempt, capsys):
    Path("bench.toml").write_text(CONFIG.replace("[lab]", 'state_dir = "state"\n[lab]'))
    Path("own.toml").write_text(LAB_LIMITS)

    def run_import(text, *flags):
        Path("list.csv").write_text(text, encoding="utf-8")
        status = main(["devices", "bench.toml", "--import", "list.csv", "--kind", "piston-pipette", *flags])
        return status, capsys.readouterr().err

    assert run_import("id,volume,maker,channels\nP-1,100 µl,Acme,\nM-8,100 µl,,8")[0] == 0
    return run_import


@pytest.mark.usefixtures("register")
@pytest.mark.parametrize("flags", ["", "--volume 100ul", "--kind piston-pipette --nominal 100ul"])
def test_the_register_gives_maker_and_channels(attempt, evaluated, flags):
    table = "mass_mg\n99.0\n99.01"
    result = evaluated(table, f"{BENCH} --id P-1 {flags}")
    assert (result.device.maker, result.points[0].systematic_limit_pct, result.verdict) == (
        "Acme",
        0.4,
        "fail",
    )
    status, _, err = attempt(table, f"{BENCH} --id M-8 {flags}")
    assert status == 2
    assert "Add a column channel" in err


@pytest.mark.usefixtures("register")
def test_a_size_other_than_the_registered_one_is_a_deviation(evaluated):
    result = evaluated("id,nominal_ul,mass_mg\nP-1,200,199.2\nP-1,200,199.3", BENCH)
    assert "differs_from_register" in [d.code for d in result.deviations]


@pytest.mark.usefixtures("register")
def test_a_readability_keeps_the_balances_correction_and_certificate(evaluated):
    result = evaluated("mass_mg\n99.6\n99.7", f"{BENCH} --id P-1 --readability 0.1mg --date 2026-02-01")
    assert (masses(result), result.instruments[0].readability_mg) == ([99.6996, 99.7997], 0.1)
    assert "instrument_overdue" in [d.code for d in result.deviations]


@pytest.mark.usefixtures("register")
def test_without_a_date_the_instruments_are_not_shown_to_be_valid(evaluated):
    assert "undated" in [n.code for n in evaluated("mass_mg\n99.6\n99.7", f"{BENCH} --id P-1").notes]


@pytest.mark.usefixtures("register")
def test_a_table_on_record_gets_numbers_enters_the_register_and_verifies(attempt, capsys):
    table = "stage,mass_mg\nas left,99.6\nas left,99.61\nas found,95\nas found,95.01"
    flags = f"{BENCH} --id P-1 --each --record"
    assert "--date" in attempt(table, flags)[2]
    first, again = (json.loads(attempt(table, f"{flags} --date 2026-01-15")[1]) for _ in range(2))
    assert first == again
    assert [(r["stage"], r["verdict"], r["typed"]) for r in first] == [
        ("as-found", "fail", True),
        ("as-left", "pass", True),
    ]
    assert main(["devices", "bench.toml", "P-1", "--json"]) == 0
    device = json.loads(capsys.readouterr().out)
    assert (device["certificate_number"], device["calibrated"]) == (
        first[1]["certificate_number"],
        "2026-01-15",
    )
    assert len(device["history"]) == 2
    assert main(["verify", "bench.toml"]) == 0


def test_an_id_in_another_letter_case_is_asked_about(register):
    status, err = register("id,volume\np-1,10 µl")
    assert (status, "P-1" in err, "--distinct" in err) == (2, True, True)
    assert register("id,volume\np-1,10 µl", "--distinct")[0] == 0


@pytest.mark.parametrize(("masses_mg", "verdict"), [((99.7, 99.8), "pass"), ((101, 98.4), "fail")])
def test_two_days_are_averaged_and_two_failures_do_not_cancel(attempt, capsys, masses_mg, verdict):
    for day, mass_mg in enumerate(masses_mg, 1):
        out = attempt(f"mass_mg\n{mass_mg}\n{mass_mg + 0.01}", f"{ROOM} --date 2026-03-0{day}", {})[1]
        Path(f"{day}.json").write_text(out)
    assert main(["evaluate", "--average", "1.json", "2.json", "--json"]) == 0
    result = Result.model_validate_json(capsys.readouterr().out)
    assert (result.points[0].n, result.verdict) == (4, verdict)


@pytest.mark.usefixtures("register")
def test_new_devices_without_a_kind_are_asked_about_once(capsys):
    Path("list.csv").write_text("id,volume\nP-1,100 ul\nN-1,10 ul\nN-2,10 ul")
    assert main(["devices", "bench.toml", "--import", "list.csv"]) == 2
    err = capsys.readouterr().err
    assert (err.count("--kind piston-pipette"), "row 3" in err) == (1, True)
