"""Numbers, approvals and corrections, and the documents that show them."""

import json
import re
from pathlib import Path

import pytest
import tomli_w

from aliquot.certificates.wording import vocabulary
from aliquot.protocols.mqtt.records import Changes
from aliquot.records import amendments
from tests.certificates import samples
from tests.certificates.readers import html_text
from tests.records.fixture import FIRST, TABLES

SECOND = "b1-20261221-0002"


def correction(number=SECOND, **changes):
    return {"certificate_number": number, "by": "QA", "reason": "typing error", "changes": changes}


def page(aliquot, *sources):
    return html_text(aliquot("report --config bench.toml --format html -o -", *sources).encode())


def test_numbers_go_on_through_restarts_corrections_and_a_clock_set_back(bench):
    numbers = [bench.calibrate()["certificate_number"]]
    numbers.append(bench.do("correct", **correction(FIRST, order="7"))["certificate_number"])
    for jump_s in (86_400, -86_400):
        bench.wall_offset_s += jump_s
        bench.restart()
        numbers.append(bench.wait(12).calibrate()["certificate_number"])
    assert numbers == [FIRST, f"{FIRST}-C1", "b1-20261222-0002", "b1-20261221-0003"]


def test_an_approval_is_one_event_however_often_and_by_whichever_way(resumed, aliquot):
    first = resumed.do("approve", certificate_number=SECOND, by="Zoë")
    assert resumed.wait(5).do("approve", certificate_number=SECOND, by=" Zoe\u0308") == first
    assert "approved by Zoë" in aliquot(f"approve bench.toml {SECOND} --by Zoë")
    aliquot(f"approve bench.toml {SECOND} --by Other")
    assert [each["by"] for each in resumed.events("certificate_approved")][2:] == ["Zoë", "Other"]
    record = resumed.do("get_run", certificate_number=SECOND)
    assert [each["by"] for each in record["approvals"]] == ["Zoë", "Other"]
    assert resumed.weigh(balance="main")["index"] == 2
    assert "OK" in aliquot("verify state")


def test_a_correction_is_a_new_document_with_the_same_figures(resumed):
    old = resumed.do("get_run", certificate_number=SECOND)["result"]
    resumed.do("approve", certificate_number=SECOND, by="QA")
    made = resumed.do("correct", **correction(customer="Clinic", maker=None))
    assert resumed.do("correct", **correction(customer="Clinic", maker=None)) == made

    record = resumed.do("get_run", run_id=old["run_id"])
    new = record["result"]
    assert (new["certificate_number"], new["replaces"], record["approvals"]) == (f"{SECOND}-C1", SECOND, [])
    assert (new["request"]["customer"], new["device"]["maker"]) == ("Clinic", None)
    assert (new["points"], new["measurements"]) == (old["points"], old["measurements"])
    replaced = resumed.do("get_run", certificate_number=SECOND)
    assert (replaced["result"], replaced["replaced_by"]) == (old, f"{SECOND}-C1")
    again = resumed.do("correct", **correction(f"{SECOND}-C1", order="7"))
    assert again["certificate_number"] == f"{SECOND}-C2"


def test_every_entry_can_be_corrected_and_removed_with_no_daemon(journal, aliquot):
    values = {key: f"<new {key}>" for key in Changes.model_fields} | {"stage": "as-left", "lab_country": "AT"}
    flags = [f"--{key.replace('_', '-')}={value}" for key, value in values.items()]
    aliquot(f"correct bench.toml {SECOND} --by QA --reason all", *flags)
    text = page(aliquot, f"{SECOND}-C1")
    assert [value for value in values.values() if "new" in value and value not in text] == []
    emptied = [flag.partition("=")[0] + "=" for flag in flags if not re.match("--(stage|device-id)", flag)]
    aliquot(f"correct bench.toml {SECOND}-C1 --by QA --reason none", *emptied)
    assert set(re.findall("<new .*?>", page(aliquot, f"{SECOND}-C2"))) == {"<new device_id>"}
    assert f"{SECOND}-C2" in aliquot("devices state", "<new device_id>")
    assert SECOND not in aliquot("devices state P-0417")
    assert "corrections 3" in aliquot("verify state")


def test_what_cannot_be_done_is_refused_and_leaves_no_event(resumed, aliquot):
    head = resumed.journal.head()
    for keys, said in (
        (correction(), "change nothing"),
        (correction(maker="Acme"), "change nothing"),
        (correction(verdict="pass"), "verdict"),
        (correction(device_id=None), "cannot do without"),
        (correction(order="7") | {"reason": " "}, 'reason = " ": write more than spaces'),
        (correction(FIRST, order="7"), f"replaced by {FIRST}-C1"),
    ):
        assert said in resumed.refused("correct", "bad_request", **keys)
    resumed.refused("approve", "not_found", certificate_number="' OR 1 --", by="QA")
    assert "approve that one" in aliquot(f"approve bench.toml {FIRST} --by QA", status=2)
    assert "not a config" in aliquot(f"approve state {SECOND} --by QA", status=2)
    assert "by" in aliquot(f"approve bench.toml {SECOND} --by", "\udcff", status=2)
    resumed.break_disk()
    resumed.refused("approve", "storage_failed", certificate_number=SECOND, by="QA")
    assert resumed.journal.head() == head


def test_approving_makes_no_journal(folder, aliquot):
    aliquot(f"approve bench.toml {FIRST} --by QA", status=2)
    assert list((folder / "state").iterdir()) == []


def test_a_command_that_corrects_at_the_same_moment_is_not_overlooked(resumed, aliquot, monkeypatch):
    approve = amendments.approve

    def overtaken(*args, **keys):
        decided = approve(*args, **keys)
        aliquot(f"correct bench.toml {SECOND} --by QA --reason late --order 7")
        return decided

    monkeypatch.setattr(amendments, "approve", overtaken)
    resumed.restart()
    assert "replaced by" in resumed.refused("approve", "bad_request", certificate_number=SECOND, by="QA")
    assert resumed.bench.recorder.failure is None


def test_a_report_has_the_approvals_and_says_what_is_replaced(journal, aliquot):
    old, new = page(aliquot, FIRST), page(aliquot, f"{FIRST}-C1")
    assert [word in old for word in ("Superseded", f"{FIRST}-C1", "Head of lab")] == [True] * 3
    assert [word in new for word in ("Superseded", "Head of lab", "Deputy")] == [False, False, True]
    assert page(aliquot, json.loads(aliquot(f"runs state {FIRST} --json"))["run_id"]) == new
    assert "Not approved" in page(aliquot, SECOND)


def test_a_correction_says_which_entries_it_changed(journal, aliquot):
    aliquot(f"correct bench.toml {SECOND} --by QA --reason typo --order 7 --lab-name Lab --stage as-found")
    for form in ("html", "dcc"):
        printed = aliquot(f"report {SECOND}-C1 --config bench.toml --format {form} -o -")
        assert "Corrected: Order, Laboratory\u2019s name. Reason: typo" in printed


@pytest.mark.parametrize("language", ["en", "de"])
def test_every_entry_that_can_be_corrected_has_a_name(language):
    words = vocabulary(language)
    assert Changes.model_fields.keys() <= words["entry"].keys() | words["fact"].keys()


@pytest.mark.parametrize("source", ["state", "copy.sqlite"])
def test_a_report_is_made_from_a_state_folder_or_a_backup(journal, aliquot, source):
    aliquot("backup state copy.sqlite")
    words = f"report {FIRST} --format html -o - --config"
    assert aliquot(words, source) == aliquot(words, "bench.toml")


def test_a_backup_that_is_missing_is_not_taken_for_one_without_corrections(journal, aliquot, folder):
    (folder / "r.json").write_text(aliquot(f"runs state {FIRST} --json"), encoding="utf-8")
    assert "gone.sqlite" in aliquot("report r.json --config gone.sqlite", status=2)


def test_a_report_takes_logo_and_language_from_the_config(journal, aliquot):
    Path("logo.png").write_bytes(samples.logo())
    tables = TABLES | {"certificates": {"logo": "logo.png", "language": "de"}}
    Path("bench.toml").write_text(tomli_w.dumps(tables), encoding="utf-8")
    Path("r.json").write_text(aliquot(f"runs state {SECOND} --json"))
    html = aliquot(f"report {SECOND} --config bench.toml --format html -o -")
    assert ("data:image/" in html, 'lang="de"' in html) == (True, True)
    assert "Not approved" in page(aliquot, SECOND, "--language=en")
    journal.unlink()
    assert aliquot("report r.json --config bench.toml --format html -o -") == html


def test_a_file_gets_its_approval_only_if_it_is_the_approved_document(journal, aliquot):
    text = aliquot(f"runs state {FIRST} --json")
    Path("r.json").write_text(text)
    assert page(aliquot, "r.json") == page(aliquot, FIRST)
    Path("r.json").write_text(text.replace("air bubble", "other words"))
    assert "not the document that the journal" in aliquot("report r.json --config bench.toml", status=2)


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("b1-1", "There is no certificate"),
        ("absent.json", "no such file"),
        ("\udcff", "no such file"),
        (f"{FIRST} {SECOND} --average", "average that one"),
        (f"{FIRST} --format pdf -o state/journal.sqlite", "would be lost"),
    ],
)
def test_reports_that_cannot_be_made(journal, aliquot, words, said):
    assert said in aliquot(f"report --config bench.toml {words}", status=2)


@pytest.mark.parametrize(("state", "said"), [("running", "still open"), ("aborted", "no result")])
def test_only_a_finished_run_is_reported(journal, aliquot, state, said):
    (run,) = json.loads(aliquot(f"runs state --state {state} --json"))["runs"]
    assert said in aliquot(f"report {run['run_id']} --config bench.toml", status=2)
