"""The first page: its warnings, the verdict and the signature fields."""

from collections.abc import Iterator

from aliquot.certificates.content import Notice, Outcome, PrintTone, Text, clipped
from aliquot.certificates.facts import corrected_entries, joined
from aliquot.certificates.figures import VERDICTS, figures_of, unit_of
from aliquot.certificates.subject import CertifiedRun, Subject, utc
from aliquot.certificates.wording import Words
from aliquot.metrology.result import Result

# Short enough that all the notices of two runs fit the first page. The later pages have the whole text.
_REASON_CHARS, _NUMBER_CHARS = 160, 60
_STATEMENTS = 5
_TEMPERATURE_NOTES = ("at_measured_temperature", "at_reference_temperature")
_NOTICE_TONES: dict[str, PrintTone] = {
    "superseded": "bad",
    "invalid": "bad",
    "simulated": "warn",
    "overridden": "warn",
    "correction": "plain",
    "unapproved": "mute",
}


def notices(subject: Subject, words: Words) -> Iterator[Notice]:
    each = [dict(_notices_of(run, words)) for run in subject.runs]
    for code, tone in _NOTICE_TONES.items():
        texts = [found.get(code) for found in each]
        if len(set(texts)) > 1:
            stages = (words.stage(result) for result in subject.results)
            texts = [text and f"{stage}: {text}" for stage, text in zip(stages, texts, strict=True)]
        if text := joined(*dict.fromkeys(texts), between="\n"):
            yield Notice(code, words(f"flag.{code}"), text, tone)


def _notices_of(run: CertifiedRun, words: Words) -> Iterator[tuple[str, str]]:
    result = run.result
    if run.replaced_by:
        number, successor = (
            clipped(n or "", _NUMBER_CHARS) for n in (result.certificate_number, run.replaced_by)
        )
        yield "superseded", words("notice.superseded", number=number, successor=successor)
    if result.verdict == "invalid":
        yield "invalid", words("notice.invalid")
    if result.simulated:
        yield "simulated", words("notice.simulated")
    if override := result.request.override:
        waives = ", ".join(words.term("criterion", name) for name in dict.fromkeys(override.waives))
        yield (
            "overridden",
            words("notice.overridden", waives=waives, reason=clipped(override.reason, _REASON_CHARS)),
        )
    if result.replaces:
        reason = clipped(result.correction_reason or words("page.not_recorded"), _REASON_CHARS)
        entries = clipped(corrected_entries(result, words) or words("page.not_recorded"), _REASON_CHARS)
        number = clipped(result.replaces, _NUMBER_CHARS)
        yield "correction", words("notice.correction", number=number, entries=entries, reason=reason)
    if not run.approval:
        unnumbered = "" if result.certificate_number else f" {words('notice.unnumbered')}"
        yield "unapproved", words("notice.unapproved") + unnumbered


def outcome(result: Result, words: Words) -> Outcome:
    count = sum(point.verdict == result.verdict for point in result.points)
    lines: list[Text] = []
    if count or result.verdict != "fail":  # else it failed for its inspection or timing alone
        lines.append(words(f"outcome.{result.verdict}", count=count, total=len(result.points)))
    lines += [words.remark(note) for note in result.notes if note.code.endswith("_failed")]
    if result.deviations:
        lines.append(words("outcome.deviations", count=len(result.deviations)))
    if (
        result.verdict != "invalid"
        and len({p.target_ul for p in result.points}) == len(result.points) <= _STATEMENTS
    ):
        unit = unit_of(result)
        lines += [
            words.rich(
                "outcome.statement",
                target=words.amount(f.target, unit),
                mean=words.amount(f.mean, unit),
                expanded=words.amount(f.expanded, unit),
                k=f.k,
                probability=f.point.coverage_pct,
            )
            for f in figures_of(result)
            if f.expanded
        ]
        lines += [words.remark(note) for note in result.notes if note.code in _TEMPERATURE_NOTES]
    verdict = words(f"verdict.{result.verdict}")
    return Outcome(words.stage(result), verdict, VERDICTS[result.verdict].tone, lines)


def signatures(subject: Subject, words: Words) -> list[tuple[str, str]]:
    """The label and text of each signature field. An empty field is filled in by hand."""
    operators = dict.fromkeys(result.operator for result in subject.results)
    approvals = dict.fromkeys(
        f"{run.approval.by}, {words.day(utc(run.approval.time))}"
        for run in subject.runs
        if run.approval and subject.issued
    )
    return [
        (words("page.issued"), words.day(subject.issued) if subject.issued else ""),
        (words("page.operator"), joined(*operators) or ""),
        (words("page.approver"), "\n".join(approvals)),
    ]
