"""Certificates into a folder, by the real child process."""

import asyncio
import csv
import time

import pytest
from structlog.testing import capture_logs

from aliquot.cli import main
from aliquot.daemon.export.exporter import Exporter
from tests.certificates.readers import pdf_pages
from tests.certificates.seals import as_pem, validated
from tests.records.fixture import FIRST
from tests.records.test_copies import restore
from tests.support.bench import PIPETTE
from tests.support.live import DEADLINE_S, LiveBench


@pytest.fixture
def bench(new_bench):
    return new_bench(certificates={"folder": "out", "formats": ["csv"]})


def exporter(bench):
    return Exporter(bench.settings, bench.journal, bench.bench.recorder.note)


def first_rows(folder):
    texts = {path.name: path.read_text(encoding="utf-8-sig") for path in folder.iterdir()}
    return {name: next(csv.DictReader(text.splitlines())) for name, text in texts.items()}


async def test_a_crash_costs_no_certificate_and_amendments_are_written(tmp_path, bench):
    exporter(bench)
    bench.calibrate()
    bench.restart()
    writer = exporter(bench)
    assert await writer.catch_up()
    assert list(first_rows(tmp_path / "out")) == [f"{FIRST}_P-0417.csv"]

    bench.do("correct", certificate_number=FIRST, by="QA", reason="mixed up", changes={"device_id": "P-1"})
    bench.do("approve", certificate_number=f"{FIRST}-C1", by="QA")
    assert await writer.catch_up()
    rows = first_rows(tmp_path / "out")
    assert rows[f"{FIRST}_P-0417.csv"]["replaced_by"] == f"{FIRST}-C1"
    assert rows[f"{FIRST}-C1_P-1.csv"]["approved_by"] == "QA"

    (tmp_path / "out").rename(tmp_path / "collected")
    bench.wait(6).restart()
    assert await exporter(bench).catch_up()
    assert not (tmp_path / "out").exists()


async def test_a_folder_that_refuses_is_logged_once_and_caught_up_with(tmp_path, bench):
    bench.calibrate()  # before there was a folder
    writer = exporter(bench)
    (tmp_path / "out").write_text("in the way")
    bench.calibrate(device=PIPETTE | {"id": "../../=cmd\n\0/x"})
    with capture_logs() as logged:
        assert [await writer.catch_up(), await writer.catch_up()] == [False, False]
        (tmp_path / "out").unlink()
        assert await writer.catch_up()
    assert [line["event"].removeprefix("certificate_") for line in logged] == [
        "export_failed",
        "written",
        "export_recovered",
    ]
    assert "Check the folder" in logged[0]["reason"]
    assert list(first_rows(tmp_path / "out")) == ["b1-20261221-0002_cmd-x.csv"]


async def test_a_file_that_has_the_name_already_is_never_overwritten(tmp_path, bench):
    writer, usual = exporter(bench), tmp_path / "out" / f"{FIRST}_P-0417.csv"
    usual.parent.mkdir()
    usual.write_text("issued by a journal that was lost")
    bench.calibrate()
    with capture_logs() as logged:
        assert await writer.catch_up()
    bench.do("approve", certificate_number=FIRST, by="QA")
    assert await writer.catch_up()
    assert usual.read_text() == "issued by a journal that was lost"
    assert logged[0]["event"] == "certificate_problem"
    usual.unlink()
    assert [row["approved_by"] for row in first_rows(usual.parent).values()] == ["QA"]


async def test_an_export_that_was_waiting_in_a_backup_undoes_no_later_approval(folder, bench, aliquot):
    writer = exporter(bench)
    bench.calibrate()
    aliquot("backup state backup.sqlite")
    bench.do("approve", certificate_number=FIRST, by="QA")
    assert await writer.catch_up()
    restore(bench, folder / "backup.sqlite")
    with capture_logs() as logged:
        assert await exporter(bench).catch_up()
    assert [line["event"] for line in logged] == ["certificate_skipped"]
    assert [row["approved_by"] for row in first_rows(folder / "out").values()] == ["QA"]


async def test_a_bad_logo_costs_no_certificate(tmp_path, new_bench):
    (tmp_path / "logo.png").write_text("no picture")
    bench = new_bench(certificates={"folder": "out", "formats": ["html"], "logo": "logo.png"})
    writer = exporter(bench)
    bench.calibrate()
    with capture_logs() as logged:
        assert await writer.catch_up()
    assert [line["event"] for line in logged] == ["certificate_problem", "certificate_written"]


async def test_an_approved_certificate_is_exported_short_and_sealed(tmp_path, new_bench):
    seal = as_pem(tmp_path).model_dump(mode="json", exclude_none=True)
    bench = new_bench(certificates={"folder": "out", "short": True, "seal": seal})
    writer = exporter(bench)
    bench.calibrate(), bench.do("approve", certificate_number=FIRST, by="QA")
    assert await writer.catch_up()
    (pdf,) = (path.read_bytes() for path in (tmp_path / "out").iterdir())
    status = await asyncio.to_thread(validated, pdf)
    assert (len(pdf_pages(pdf)), status.bottom_line) == (1, True)


def test_a_live_daemon_exports_and_publishes_what_a_command_appends(tmp_path):
    config = {"certificates": {"folder": "out", "formats": ["pdf", "dcc"]}, "lab": {"country": "DE"}}
    with LiveBench(tmp_path, config=config) as live:
        live.ask("start", device=PIPETTE, repeats=2)
        live.weigh(100), live.weigh(100)
        number = live.wait("event/run_finished")["certificate_number"]
        assert main(["approve", str(live.config_path), number, "--by", "Head of lab"]) == 0
        assert live.wait("event/certificate_approved")["by"] == "Head of lab"
        assert main(["backup", str(live.config_path), str(tmp_path)]) == 0
        last, deadline_s = tmp_path / "out" / f"{number}_P-0417.xml", time.monotonic() + 2 * DEADLINE_S
        while not (last.exists() and b"Head of lab" in last.read_bytes()):
            assert time.monotonic() < deadline_s, live.log()
            time.sleep(0.1)
        assert live.stop() == 0
    assert "Head of lab" in pdf_pages(last.with_suffix(".pdf").read_bytes())[0]
