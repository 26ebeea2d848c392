"""Enrolments, and approvals and corrections that are signed with a password."""

import base64
import json

import pytest

from aliquot.protocols import signing
from aliquot.protocols.mqtt.people import Challenge
from aliquot.protocols.mqtt.records import Changes
from tests.records.fixture import FIRST
from tests.records.test_verify import alter, seq_of, setting

SECOND = "b1-20261221-0002"
PASSWORD = "grüne Wiese am Fluss"


@pytest.fixture(autouse=True)
def _quick_keys(monkeypatch):
    monkeypatch.setitem(signing.SCRYPT_COST, "n", 16)


@pytest.fixture
def enrol(folder, aliquot):
    def run(name, role="approver", *flags, password=PASSWORD, status=0):
        (folder / "password").write_text(f"{password}\n", encoding="utf-8")
        words = f"people bench.toml --role {role} --password-file password"
        return aliquot(words, "--add", name, *flags, status=status)

    return run


@pytest.fixture
def lab(bench, enrol):
    """Two results by the operator Ben, and the approver Ana."""
    bench.calibrate(operator="Ben"), bench.calibrate(operator="Ben")
    enrol("Ana"), enrol("Ben", "operator")
    return bench


def challenge(bench, *numbers, by="Ana"):
    return Challenge(**bench.do("get_challenge", by=by, certificate_numbers=numbers))


def approval(bench, number=FIRST, by="Ana", password=PASSWORD):
    signature = signing.sign_approvals(challenge(bench, number, by=by), password)
    return {"certificate_number": number, "by": by, "signature": signature}


def correction(bench, by="Ben", **changes):
    signature = signing.sign_correction(
        challenge(bench, FIRST, by=by), PASSWORD, " typo ", Changes(**changes)
    )
    return {
        "certificate_number": FIRST,
        "by": by,
        "reason": " typo ",
        "changes": changes,
        "signature": signature,
    }


def test_the_scrypt_parameters_of_stored_enrolments_never_change(monkeypatch):
    monkeypatch.undo()
    key = signing.SigningKey("gru\u0308ne Wiese am Fluss", "00" * 16)
    assert key.public_key == "30c2846d6b8991548ff5547b2babc8405a12f677a8af92ffc6e2e492664c9277"


def test_a_name_alone_approves_only_until_someone_is_enrolled(bench, enrol, aliquot):
    bench.calibrate()
    assert not bench.do("approve", certificate_number=FIRST, by="Ana")["signed"]
    enrol("Ana")
    bench.refused("approve", "denied", certificate_number=FIRST, by="Ana")
    bench.refused("correct", "denied", certificate_number=FIRST, by="Ana", reason="r", changes={"order": "7"})
    assert bench.do("approve", **approval(bench))["signed"]
    bench.do("approve", **approval(bench))
    assert [each["signed"] for each in bench.do("get_run")["approvals"]] == [False, True]
    assert json.loads(aliquot("verify state --json"))["signatures"] == 1


def test_the_commands_need_the_password(lab, folder, aliquot):
    (folder / "wrong").write_text("another pass phrase")
    words = f"approve bench.toml {FIRST} {SECOND} --by Ana"
    assert "--password-file" in aliquot(words, status=2)
    assert "wrong" in aliquot(f"{words} --password-file wrong", status=2)
    assert aliquot(f"{words} --password-file password").count("signed by Ana") == 2
    aliquot(f"correct bench.toml {FIRST} --by Ben --reason typo --order 7 --password-file password")
    assert json.loads(aliquot("verify state --json"))["signatures"] == 3


def test_the_history_shows_a_password_that_was_replaced(lab, enrol, aliquot):
    enrol("Ben", "approver", "--replace")
    aliquot("people bench.toml --disable Ben")
    assert [line.split()[2:] for line in aliquot("people state --history").splitlines()[1:]] == [
        ["Ana", "approver", "enrolled"],
        ["Ben", "operator", "enrolled"],
        ["Ben", "approver", "new", "password"],
        ["Ben", "approver", "disabled"],
    ]


def test_nothing_that_is_published_lets_a_listener_test_a_guess(lab):
    keys = approval(lab)
    lab.do("approve", **keys), lab.do("list_people"), lab.do("get_run"), lab.do("events")
    heard = json.dumps([keys, lab.heard.responses, lab.events()])
    evidence = [json.loads(text) for (text,) in lab.journal.sql("SELECT evidence FROM events") if text]
    secrets = [each[key] for each in evidence for key in ("public_key", "signature") if key in each]
    assert len(secrets) == 3
    for secret in secrets:
        assert secret not in heard
        assert bytes.fromhex(secret) not in base64.b64decode(keys["signature"])


def test_a_signature_serves_one_result_person_and_meaning(lab, enrol):
    enrol("Cem")
    signed = approval(lab)
    lab.refused("approve", "denied", **signed | {"certificate_number": SECOND})
    lab.refused("approve", "denied", **signed | {"by": "Cem"})
    lab.refused("correct", "denied", **signed, reason="typo", changes={"order": "7"})
    signed = correction(lab, by="Cem", order="7")
    lab.refused("correct", "denied", **signed | {"changes": {"order": "8"}})
    lab.refused("correct", "denied", **signed | {"reason": "other"})
    lab.refused("approve", "denied", certificate_number=FIRST, by="Cem", signature=signed["signature"])
    assert lab.do("correct", **signed)["signed"]


def test_many_are_approved_together_or_not_at_all(lab):
    def keys(*numbers):
        signature = signing.sign_approvals(challenge(lab, *numbers), PASSWORD)
        return {"by": "Ana", "certificate_numbers": numbers, "signature": signature}

    lab.do("correct", **correction(lab, order="7"))
    lab.refused("approve_many", "bad_request", **keys(SECOND, FIRST))
    lab.refused("approve_many", "denied", **keys(SECOND) | {"certificate_numbers": [SECOND, f"{FIRST}-C1"]})
    assert lab.events("certificate_approved") == []
    assert len(lab.do("approve_many", **keys(SECOND, f"{FIRST}-C1", SECOND))["approvals"]) == 3
    assert len(lab.events("certificate_approved")) == 2


def test_guessing_over_the_bus_is_slowed(lab):
    for _ in range(5):
        lab.refused("approve", "denied", **approval(lab, password="a wrong guess"))
    assert "Wait 6" in lab.refused("approve", "denied", **approval(lab))
    lab.wait(61).do("approve", **approval(lab))


def test_an_unreadable_or_outdated_signature_asks_for_a_new_one(lab):
    keys = approval(lab)
    lab.restart()
    for signature in (keys["signature"], "x", "ä", "AAAA"):
        assert "Sign again" in lab.refused("approve", "bad_request", **keys | {"signature": signature})


def test_roles_and_disabling(lab, enrol, aliquot):
    assert "operator" in lab.refused("approve", "denied", **approval(lab, by="Ben"))
    assert '"Ana"' in lab.refused("get_challenge", "denied", by="ana", certificate_numbers=[FIRST])
    lab.do("approve", **approval(lab))
    late = approval(lab, SECOND)
    aliquot("people bench.toml --disable Ana"), aliquot("people bench.toml --disable Ben")
    assert "disabled" in lab.refused("approve", "denied", **late)
    lab.refused("approve", "denied", certificate_number=SECOND, by="Anyone")
    assert "--replace" in enrol("ANA", status=2)
    enrol("Ana", "approver", "--replace", password="a new pass phrase")
    lab.refused("approve", "denied", **late)
    lab.do("approve", **approval(lab, SECOND, password="a new pass phrase"))
    listed = json.loads(aliquot("people state --json"))["people"]
    assert listed == lab.do("list_people")["people"]
    assert [(each["name"], each["disabled"]) for each in listed] == [("Ana", False), ("Ben", True)]
    assert json.loads(aliquot("verify state --json"))["signatures"] == 2


def test_a_short_password_is_refused(enrol):
    assert "12 characters" in enrol("Ana", password="short", status=2)


def test_the_operator_cannot_approve_even_after_correcting_the_name(new_bench, enrol):
    bench = new_bench(signatures={"approver_must_differ": True})
    bench.calibrate(operator=" ana"), bench.calibrate()
    enrol("Ana"), enrol("Cem")
    bench.refused("approve", "denied", **approval(bench))
    assert "no operator" in bench.refused("approve", "denied", **approval(bench, SECOND))
    bench.do("correct", **correction(bench, by="Ana", operator="Ben"))
    bench.refused("approve", "denied", **approval(bench, f"{FIRST}-C1"))
    bench.do("approve", **approval(bench, f"{FIRST}-C1", by="Cem"))


@pytest.mark.parametrize(
    ("kind", "skip", "column", "path", "value"),
    [
        ("certificate_approved", 0, "payload", "certificate_number", f"'{FIRST}'"),
        ("certificate_approved", 0, "payload", "by", "'Ben'"),
        ("certificate_approved", 0, "evidence", "signature", "'00'"),
        ("run_finished", 1, "evidence", "result.points[0].statement", "'100 µl'"),
        ("certificate_corrected", 0, "payload", "reason", "'another'"),
        ("certificate_corrected", 0, "payload", "changes.order", "'8'"),
        ("person_enrolled", 0, "payload", "role", "'operator'"),
    ],
)
def test_new_hashes_do_not_hide_a_changed_signed_record(lab, aliquot, kind, skip, column, path, value):
    lab.do("approve", **approval(lab, SECOND)), lab.do("correct", **correction(lab, order="7"))
    file = lab.journal.path
    alter(file, setting(column, path, value, seq_of(file, kind, skip)), rehash=True)
    report = json.loads(aliquot("verify state --json", status=1))
    assert "signatures" in {finding["check"] for finding in report["findings"]}


def test_a_removed_signature_is_a_finding(lab, aliquot):
    lab.do("approve", **approval(lab))
    alter(lab.journal.path, "UPDATE events SET evidence = NULL WHERE type = 'certificate_approved'", True)
    assert "no signature" in aliquot("verify state", status=1)
