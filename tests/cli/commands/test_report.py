import io
import json
import os
import zipfile
from datetime import timedelta
from pathlib import Path

import pytest
import tomli_w

from aliquot.certificates import render
from aliquot.cli import main
from tests.certificates import samples
from tests.certificates.readers import html_rows, html_text, pdf_pages
from tests.certificates.seals import as_pem, validated
from tests.support.bench import ClockedBench

FOUND, LEFT = samples.pair(samples.PIPETTE, repeats=2, customer="Müller, Київ")
TEXT = FOUND.model_dump_json()
DOCUMENT = json.loads(TEXT)


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("found.json").write_bytes(TEXT.encode())
    Path("left.json").write_bytes(LEFT.model_dump_json().encode())


def report(flags):
    return main(["report", *flags.split()])


@pytest.mark.parametrize(
    ("flags", "name", "form"),
    [
        ("-o c.PDF", "c.PDF", "pdf"),
        ("-o c.htm", "c.htm", "html"),
        ("-o c.xml", "c.xml", "dcc"),
        ("-o c.json", "c.json", "json"),
        ("--format csv -o c.txt", "c.txt", "csv"),
        ("--format html -o .", "2026-0041_P-0417.html", "html"),
        ("", "2026-0041_P-0417.pdf", "pdf"),
    ],
)
def test_format_and_name(capsys, flags, name, form):
    assert report(f"found.json {flags}") == 0
    assert capsys.readouterr().out == f"{name}\n"
    assert Path(name).read_bytes() == render([FOUND], form)
    assert {path.name for path in Path().iterdir()} == {"found.json", "left.json", name}


def test_two_results_in_german_with_a_logo():
    Path("logo.png").write_bytes(samples.logo())
    assert report("left.json found.json --language de --logo logo.png") == 0
    made = Path("2026-0044_P-0417+2026-0041_P-0417.pdf").read_bytes()
    assert made == render([FOUND, LEFT], "pdf", language="de", logo=samples.logo())
    assert "Kalibrierschein-Nr. 2026-0041 + 2026-0044" in pdf_pages(made)[0]


SAVED = {
    "powershell": json.dumps(DOCUMENT, indent=2).replace("\n", "\r\n").encode("utf-16"),
    "notepad": TEXT.encode("utf-8-sig"),
    "get_run": {"transaction": "a", "status": "ok", "data": {"state": "finished", "result": DOCUMENT}},
    "event": {"seq": 9, "type": "run_finished", "result": DOCUMENT},
    "array": [DOCUMENT],
    "later release": DOCUMENT | {"new": 1, "points": [p | {"new": {}} for p in DOCUMENT["points"]]},
    "subscriber": (
        f'aliquot/b/status {{"state": "online"}}\naliquot/b/result/main {TEXT}\n'
        f"aliquot/b/run/main (null)\naliquot/b/result/main {TEXT}\n"
    ).encode(),
    "subscriber as JSON": {"tst": "2026-03-09T10:00:00Z", "topic": "aliquot/b/result/main", "payload": TEXT},
}


@pytest.mark.parametrize("how", SAVED)
def test_results_as_people_save_them(how, monkeypatch, capsysbinary):
    data = SAVED[how] if isinstance(SAVED[how], bytes) else json.dumps(SAVED[how]).encode()
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(data)))
    assert report("- --format html -o -") == 0
    assert capsysbinary.readouterr().out == render([FOUND], "html")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("mass_mg\n99.8\n", "is not JSON"),
        (f"{TEXT}\n{TEXT[:900]}", "line 2, column"),
        ({"device": {"id": "P-1"}}, "no result document"),
        ({"status": "error", "error": "No such run."}, "No such run."),
        ({"status": "ok", "data": {"state": "running", "result": None}}, "the run is running"),
        (DOCUMENT | {"schema": "aliquot.result/2"}, "Upgrade"),
        (DOCUMENT | {"verdict": "fine"}, 'verdict = "fine"'),
        (DOCUMENT | {"points": []}, "no test points"),
    ],
    ids=range(9),
)
def test_a_file_without_a_sound_result(capsys, content, message):
    Path("in.json").write_bytes((content if isinstance(content, str) else json.dumps(content)).encode())
    assert report("in.json -o out.html") == 2
    assert message in capsys.readouterr().err
    assert not Path("out.html").exists()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("found.json other.json -o old.pdf", "two different devices"),
        ("found.json --logo left.json -o old.pdf", "left.json: The logo is not a PNG or JPEG"),
        ("found.json --logo none.png -o old.pdf", "none.png: there is no such file"),
        ("found.json --format html -o old.pdf", "does not fit the suffix"),
        ("found.json -o old.docx", "does not tell the format"),
        ("found.json -o ./found.json", "one of the inputs"),
        ("found.json -o missing/c.pdf", "cannot be written (No such file or directory)"),
        ("found.json --average -o old.pdf", "two different tests"),
        ("2026-0041 -o old.pdf", "--config"),
    ],
)
def test_a_mistake_loses_nothing(capsys, flags, message):
    Path("other.json").write_bytes(samples.result_of(samples.FLASK).model_dump_json().encode())
    Path("old.pdf").write_text("old")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert report(flags) == 2
    assert message in capsys.readouterr().err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_full_disk_leaves_the_old_file(capsys, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    Path("c.csv").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    assert report("found.json -o c.csv") == 2
    assert "No space left" in capsys.readouterr().err
    assert Path("c.csv").read_text() == "old"
    assert len(list(Path().iterdir())) == 3


def test_a_link_is_followed_and_permissions_stay():
    Path("real.csv").touch(0o600)
    Path("link.csv").symlink_to("real.csv")
    assert report("found.json -o link.csv") == 0
    assert Path("real.csv").read_bytes() == render([FOUND], "csv")
    assert Path("real.csv").stat().st_mode & 0o777 == 0o600


def test_the_mean_of_two_days():
    for day, volume_ul in enumerate((99_960, 99_980)):
        started = samples.MORNING + timedelta(days=day)
        test = samples.result_of(samples.FLASK, volumes=[volume_ul], readability_mg=1, started=started)
        Path(f"{day}.json").write_bytes(test.model_dump_json().encode())
    assert report("0.json 1.json --average -o mean.html") == 0
    assert html_rows(Path("mean.html").read_bytes(), "summary")[0][:3] == ["100", "2", "99.970"]


def test_typed_weighings_become_a_certificate(capsys):
    Path("w.csv").write_text("mass_mg\n99.7\n99.8\n")
    flags = (
        "w.csv --volume 100ul --water 21.7 --air 21.8 --humidity 53 --pressure 1009 --date 2026-03-09 --json"
    )
    main(["evaluate", *flags.split()])
    Path("typed.json").write_text(capsys.readouterr().out)
    assert [report(f"typed.json -o c.{suffix}") for suffix in ("html", "pdf", "xml", "csv")] == [0] * 4
    text = html_text(Path("c.html").read_bytes())
    assert "Date of calibration 2026-03-09 Procedure" in text
    assert "readings were typed in" in text
    assert "does not show traceability" in text


def test_short_certificates_and_labels_have_names_of_their_own(capsys):
    assert report("found.json --short") == report("found.json --format label --layout 50x25") == 0
    short, labels = map(Path, capsys.readouterr().out.split())
    assert (short.name, labels.name) == ("2026-0041_P-0417_short.pdf", "2026-0041_P-0417_labels.pdf")
    assert short.read_bytes() == render([FOUND], "pdf", short=True)
    assert pdf_pages(labels.read_bytes())[0].endswith("FAIL")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "Name a result"),
        ("--order 7", "Add --config"),
        ("found.json --short -o a.csv", "Leave it out"),
        ("found.json --layout sheet", "Add --format label"),
        ("found.json --format label -o a.html", "End the name in .pdf"),
    ],
)
def test_flags_that_do_not_fit_together(capsys, flags, message):
    assert report(flags) == 2
    assert message in capsys.readouterr().err


def test_an_order_gives_a_sealed_zip_and_labels_with_the_due_date(tmp_path, capsys):
    as_pem(tmp_path)
    bench = ClockedBench(
        tmp_path, certificates={"seal": {"key_file": "key.pem", "certificate_file": "lab.pem"}}
    ).wait(12)
    Path("bench.toml").write_text(tomli_w.dumps(bench.tables | {"mqtt": {"url": "mqtt://127.0.0.1:1"}}))
    for stage, masses_mg in (("as-found", (97, 97.1)), ("as-left", (99.7, 99.8))):
        number = bench.calibrate(masses_mg, order="PO/7", stage=stage)["certificate_number"]
        bench.do("approve", certificate_number=number, by="operator-2")
    due = bench.do("list_devices")["devices"][0]["due"]
    bench.start(device=samples.PIPETTE | {"id": "P-2"}, order="PO/7")
    bench.kill()
    capsys.readouterr()
    assert report("--order PO/7 --config bench.toml --short") == 0
    out, err = capsys.readouterr()
    assert "no result yet: P-2" in err
    with zipfile.ZipFile(out.strip()) as archive:
        pdf = archive.read(archive.namelist()[2])
    assert validated(pdf).bottom_line
    assert all(word in pdf_pages(pdf)[0] for word in ("As found Fail", "As left Pass"))
    assert report("--order PO/7 --config bench.toml --format label -o labels.pdf") == 0
    assert f"Due {due} {number} PASS" in pdf_pages(Path("labels.pdf").read_bytes())[0]
