import csv
import io
import re
import zipfile
from datetime import timedelta

import pytest

from aliquot.certificates import render, render_order
from tests.certificates import samples
from tests.certificates.readers import pdf_pages
from tests.certificates.samples import MORNING, PIPETTE, result_of


def run(hour, device_id="P-0417", **options):
    return result_of(
        PIPETTE | {"id": device_id},
        started=MORNING + timedelta(hours=hour),
        repeats=2,
        order="PO-7",
        **options,
    )


def unpacked(data):
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        files = {name: archive.read(name) for name in archive.namelist()}
    return files, list(csv.DictReader(io.StringIO(files["summary.csv"].decode("utf-8-sig"))))


def test_an_order_has_a_certificate_for_each_device_and_a_summary():
    found, left, other = run(0, error_ul=-2), run(1, stage="as-left", work_done="Adjusted"), run(2, "=A/1")
    options = {"approvals": [samples.approval(found), samples.approval(left)], "short": True}
    files, rows = unpacked(render_order([left, other, found, other], not_done=["P-9"], **options))
    assert [(r["device_id"], r["as_found"], r["as_left"], r["verdict"], r["approved"]) for r in rows] == [
        ("'=A/1", "pass", "", "pass", "false"),
        ("P-0417", "fail", "pass", "pass", "true"),
        ("P-9", "", "", "not_done", ""),
    ]
    assert list(files) == ["summary.pdf", "summary.csv", "2026-0043_A-1.pdf", rows[1]["file"]]
    assert files[rows[1]["file"]] == render([found, left], "pdf", **options)
    (summary,) = pdf_pages(files["summary.pdf"])
    assert all(
        text in summary for text in ("PO-7", "Pass: 2", "Not yet calibrated: 1", "Fail Pass", "Adjusted")
    )


@pytest.mark.parametrize(
    ("runs", "numbers"),
    [
        (
            [{}, {"stage": "as-left", "error_ul": 2}, {"stage": "as-left"}],
            ["2026-0042", "2026-0041 + 2026-0043"],
        ),
        ([{}, {"edit": lambda _: []}, {"stage": "as-left"}], ["2026-0042", "2026-0041 + 2026-0043"]),
        ([{"stage": "as-left"}, {}], ["2026-0041", "2026-0042"]),
    ],
    ids=["adjusted twice", "an invalid repeat", "as left comes first"],
)
def test_no_run_is_left_out(runs, numbers):
    results = [run(hour, **options) for hour, options in enumerate(runs)]
    _, rows = unpacked(render_order(results, short=True))
    assert [row["certificate_number"] for row in rows] == numbers


def test_ids_that_give_one_file_name_do_not_overwrite_each_other():
    unnumbered = {"certificate_number": None, "run_id": "r"}
    files, rows = unpacked(
        render_order([run(0, name, context=unnumbered) for name in ("b/1", "B-1")], short=True)
    )
    assert len({name.lower() for name in files}) == 4
    assert all(row["device_id"] in pdf_pages(files[row["file"]])[0] for row in rows)


def test_a_check_that_passes_does_not_clear_a_failure_in_the_summary():
    files, _ = unpacked(render_order([run(0, error_ul=2), run(1, purpose="check")], short=True))
    assert "Final verdicts Fail: 1 " in pdf_pages(files["summary.pdf"])[0]


def test_the_summary_of_a_large_order_runs_over_pages():
    ids = [f"Q-{number:03}" for number in range(120)]
    files, _ = unpacked(render_order([run(0)], short=True, not_done=ids))
    assert re.findall(r"Q-\d+", " ".join(pdf_pages(files["summary.pdf"]))) == ids
