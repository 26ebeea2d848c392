"""An order's certificates as one ZIP file, with a summary as PDF and as CSV."""

import io
import zipfile
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from aliquot.certificates import facts
from aliquot.certificates.compose import empty_document
from aliquot.certificates.content import (
    Document,
    DocumentBlock,
    Facts,
    Heading,
    PrintedCell,
    PrintedColumn,
    PrintedTable,
    TextBlock,
    clipped,
)
from aliquot.certificates.export import csv_of
from aliquot.certificates.figures import MISSING, VERDICTS, unit_of
from aliquot.certificates.logo import Logo
from aliquot.certificates.naming import document_name
from aliquot.certificates.pdf import write_pdf
from aliquot.certificates.subject import CertifiedRun, Subject, refuse_tuning
from aliquot.certificates.wording import Words
from aliquot.metrology.errors import InputError
from aliquot.metrology.result import Verdict


def subjects_of(runs: Sequence[CertifiedRun]) -> list[Subject]:
    """Groups runs into certificates, by device and then by time. Every run is in exactly one.

    An as-found run is paired with the last as-left run that follows it. An invalid run is paired only
    if there is no valid one, so that a repeated run does not hide the state in which a device came.
    """
    by_device: dict[str, list[CertifiedRun]] = {}
    for run in sorted(runs, key=lambda run: (run.result.device.id, run.sort_key)):
        if run not in (alike := by_device.setdefault(run.result.device.id, [])):
            alike.append(run)
    subjects = []
    for alike in by_device.values():
        current = [run for run in alike if not run.replaced_by]
        valid = [run for run in current if run.result.verdict != "invalid"]
        pair = _pair(valid) or _pair(current)
        documents = [Subject.of([run]) for run in alike if not (pair and run in pair.runs)]
        subjects += sorted(documents + ([pair] if pair else []), key=lambda s: s.runs[-1].sort_key)
    return subjects


def _pair(runs: Sequence[CertifiedRun]) -> Subject | None:
    left = next((run for run in reversed(runs) if run.result.stage == "as-left"), None)
    before = runs[: runs.index(left)] if left else []
    found = next((run for run in reversed(before) if run.result.stage == "as-found"), None)
    try:
        return Subject.of([found, left]) if found and left else None
    except InputError:  # the two describe the device differently, so each keeps its own certificate
        return None


def write_order(
    runs: Sequence[CertifiedRun],
    certificate_of: Callable[[Subject], bytes],
    words: Words,
    logo: Logo | None,
    not_done: Sequence[str],
) -> bytes:
    refuse_tuning(runs)
    documents: dict[str, Subject] = {}
    for subject in subjects_of(runs):
        name = document_name(subject.results, "pdf")
        taken = {other.lower() for other in documents}  # results without a number can share a name
        documents[f"{len(documents) + 1}_{name}" if name.lower() in taken else name] = subject
    rows = [_row(name, subject) for name, subject in documents.items()]
    rows += [
        dict.fromkeys(rows[0]) | {"device_id": device_id, "verdict": "not_done"} for device_id in not_done
    ]
    files = {
        "summary.pdf": write_pdf(_summary(list(documents.values()), not_done, words, logo)),
        "summary.csv": csv_of(list(rows[0]), rows, decimal_comma=words.language == "de"),
        **{name: certificate_of(subject) for name, subject in documents.items()},
    }
    # The last run's time, so that the same input gives the same bytes. ZIP counts from 1980 to 2107.
    times = [
        run.period[1].timetuple()[:6] for run in runs if run.period and 1980 <= run.period[1].year <= 2107
    ]
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name, data in files.items():
            entry = zipfile.ZipInfo(name, max(times, default=(1980, 1, 1, 0, 0, 0)))
            entry.external_attr = 0o644 << 16
            archive.writestr(entry, data, zipfile.ZIP_DEFLATED)
    return file.getvalue()


def _row(name: str, subject: Subject) -> dict[str, Any]:
    result, device = subject.last, subject.last.device
    stages = {each.stage: each.verdict for each in subject.results}
    return {
        "device_id": device.id,
        "device_kind": device.kind,
        "nominal_ul": device.nominal_ul,
        "maker": device.maker,
        "model": device.model,
        "serial_number": device.serial_number,
        "order": result.request.order,
        "purpose": result.purpose,
        "date": subject.period[1].date().isoformat() if subject.period else None,
        "as_found": stages.get("as-found"),
        "as_left": stages.get("as-left"),
        "verdict": result.verdict,
        "work_done": result.request.work_done,
        "certificate_number": subject.number,
        "approved": subject.issued is not None,
        "simulated": any(each.simulated for each in subject.results),
        "replaced_by": subject.runs[-1].replaced_by,
        "file": name,
    }


def _summary(
    subjects: Sequence[Subject], not_done: Sequence[str], words: Words, logo: Logo | None
) -> Document:
    results = [result for subject in subjects for result in subject.results]
    orders = ", ".join(dict.fromkeys(r.request.order for r in results if r.request.order))
    final: dict[str, Verdict] = {}
    for subject in subjects:  # they are in order of time
        result = subject.last
        # As in the register, only a whole calibration clears a failure.
        clears = (
            result.purpose == "calibration" and result.verdict != "invalid" and not subject.runs[-1].partial
        )
        if not subject.runs[-1].replaced_by and (
            clears or final.get(result.device.id) not in ("fail", "conditional_fail")
        ):
            final[result.device.id] = result.verdict
    counts = [f"{words(f'verdict.{v}')}: {count}" for v in VERDICTS if (count := Counter(final.values())[v])]
    counts += [f"{words('order.not_done')}: {len(not_done)}"] * bool(not_done)
    lines = {
        words("fact.customer"): "\n".join(
            dict.fromkeys(r.request.customer for r in results if r.request.customer)
        ),
        words("order.devices"): str(len(final) + len(not_done)),
        words("order.final"): " · ".join(counts),
    }
    titles = ("fact.id", "fact.item", "stage.as-found", "stage.as-left", "column.certificate", "fact.remarks")
    columns = [PrintedColumn(words(key), kind="word" if "stage" in key else "prose") for key in titles]
    rows = [_cells(subject, words) for subject in subjects]
    rows += [
        [PrintedCell(text) for text in (device_id, "", MISSING, MISSING, MISSING, words("order.not_done"))]
        for device_id in not_done
    ]
    document = empty_document(results[-1].lab, logo, words, words("order.title"), words("fact.order"), orders)
    cover: list[DocumentBlock] = [
        Facts([(label, text) for label, text in lines.items() if text]),
        Heading(words("order.devices"), 2),
        PrintedTable("order", columns, [[row] for row in rows]),
        TextBlock(words("order.no_certificate"), small=True),
    ]
    return replace(document, cover=cover, end=words("order.end"))


def _cells(subject: Subject, words: Words) -> list[PrintedCell]:
    result, device = subject.last, subject.last.device
    verdicts = {
        each.stage: PrintedCell(words(f"verdict.{each.verdict}"), VERDICTS[each.verdict].tone, strong=True)
        for each in subject.results
    }
    item = (
        f"{facts.capital(words(f'kind.{device.kind}'))}, {words.volume(device.nominal_ul, unit_of(result))}"
    )
    remarks = (
        words("flag.superseded") if subject.runs[-1].replaced_by else None,
        words("flag.simulated") if result.simulated else None,
        words("order.check") if result.purpose == "check" else None,
        facts.capital(words("label.partial")) if subject.runs[-1].partial else None,
        None if subject.issued else words("flag.unapproved"),
        clipped(words.phrases(result.request.work_done or ""), 200),
    )
    day = subject.period and words.day(subject.period[1].date())
    return [
        PrintedCell(device.id),
        PrintedCell(
            "\n".join(filter(None, (item, facts.joined(device.maker, device.model, device.serial_number))))
        ),
        verdicts.get("as-found", PrintedCell(MISSING)),
        verdicts.get("as-left", PrintedCell(MISSING)),
        PrintedCell("\n".join(filter(None, (*(each.certificate_number for each in subject.results), day)))),
        PrintedCell(facts.joined(*remarks, between="; ") or ""),
    ]
