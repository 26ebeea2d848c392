"""The PAdES seal, checked by two validators."""

import subprocess

import pytest

from aliquot.certificates import check_seal, render
from aliquot.metrology.errors import InputError
from tests.certificates import samples
from tests.certificates.seals import CA, KEY, as_pem, as_pkcs12, issue, validated
from tests.support.needs import program

FOUND, LEFT = samples.pair(samples.PIPETTE, repeats=2)


def sealed(seal):
    return render([LEFT], "pdf", approvals=[samples.approval(LEFT)], short=True, seal=seal)


@pytest.mark.parametrize("settings", [as_pem, as_pkcs12])
def test_pyhanko_accepts_the_seal_and_notices_a_change(tmp_path, settings):
    pdf = sealed(settings(tmp_path))
    status = validated(pdf)
    assert (status.bottom_line, status.coverage.name) == (True, "ENTIRE_FILE")
    assert not validated(pdf.replace(b"(Example Lab)", b"(Another Lab)")).intact


async def test_poppler_accepts_a_seal_made_inside_an_event_loop(tmp_path):
    (tmp_path / "sealed.pdf").write_bytes(sealed(as_pem(tmp_path)))
    command = [program("pdfsig"), "-nocert", "-no-ocsp", tmp_path / "sealed.pdf"]
    report = subprocess.run(command, capture_output=True, text=True, check=False).stdout  # noqa: ASYNC221
    assert all(
        text in report for text in ("ETSI.CAdES.detached", "Total document signed", "Signature is Valid")
    )


def test_only_a_wholly_approved_document_is_sealed(tmp_path):
    options = {"approvals": [samples.approval(LEFT)], "short": True}
    assert render([FOUND, LEFT], "pdf", seal=as_pem(tmp_path), **options) == render(
        [FOUND, LEFT], "pdf", **options
    )


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (lambda folder: as_pem(folder, certificate=issue(KEY, days=-1)), "Renew it"),
        (lambda folder: as_pem(folder, certificate=issue(KEY, may_sign=False)), "does not allow signing"),
        (lambda folder: as_pem(folder, certificate=CA), "No certificate belongs to the key"),
        (
            lambda folder: as_pem(folder).model_copy(update={"certificate_file": folder / "key.pem"}),
            "no PEM certificate",
        ),
        (lambda folder: as_pem(folder).model_copy(update={"key_file": folder}), "cannot be read"),
        (lambda folder: as_pkcs12(folder, "wrong"), "password_file"),
    ],
)
def test_a_seal_that_a_validator_would_reject_is_refused(tmp_path, settings, message):
    seal = settings(tmp_path)
    for use in (check_seal, sealed):
        with pytest.raises(InputError, match=message):
            use(seal)
