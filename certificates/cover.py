"""The first page: its warnings, the verdict, the remarks and the signature fields."""

from collections.abc import Iterator

from aliquot.certificates.content import Notice, Outcome, PrintTone, Text, clipped
from aliquot.certificates.facts import corrected_entries, joined, notes
from aliquot.certificates.figures import VERDICTS, channel_name, unit_of
from aliquot.certificates.subject import CertifiedRun, Subject, utc
from aliquot.certificates.wording import Words
from aliquot.metrology.evaluation.cautions import LIMIT_NOTES
from aliquot.metrology.evaluation.remarks import Remark
from aliquot.metrology.result import Result

# Short enough that all the notices of two runs fit the first page. The later pages have the whole text.
_REASON_CHARS, _NUMBER_CHARS = 160, 60
_CHANNELS_NAMED = 12
_REMARKS_OF_A_KIND = 3
# These explain the budget, or repeat another line. Every other note is on the first page, also a new one.
_BACKGROUND_NOTES = (
    "air_formula_replaced",
    "assumed_uncertainties",
    "no_limits",
    "pooled_repeatability",
    "repeatability_only",
    "second_hand_limits",
    "second_hand_procedure",
    "simulated",
    "smallest_uncertainty",
    "uncertainty_floor",
    "weighing_left_out",
)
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
    overrides = [
        words(
            "notice.overridden",
            waives=", ".join(words.term("criterion", name) for name in dict.fromkeys(override.waives)),
            reason=clipped(words.phrase(override.reason), _REASON_CHARS),
        )
        for override in filter(None, (result.request.override, result.finish_override))
    ]
    if overrides:
        yield "overridden", "\n".join(overrides)
    if result.replaces:
        reason = clipped(result.correction_reason or words("page.not_recorded"), _REASON_CHARS)
        entries = clipped(corrected_entries(result, words) or words("page.not_recorded"), _REASON_CHARS)
        number = clipped(result.replaces, _NUMBER_CHARS)
        yield "correction", words("notice.correction", number=number, entries=entries, reason=reason)
    if not run.approval:
        unnumbered = "" if result.certificate_number else f" {words('notice.unnumbered')}"
        yield "unapproved", words("notice.unapproved") + unnumbered


def outcome(run: CertifiedRun, words: Words) -> Outcome:
    result = run.result
    alike = [point for point in result.points if point.verdict == result.verdict]
    lines: list[Text] = []
    if alike or result.verdict == "invalid":  # or else a note gives the reason, such as a failed inspection
        lines.append(words(f"outcome.{result.verdict}", count=len(alike), total=len(result.points)))
    if (
        result.device.channels > 1
        and alike
        and result.verdict in ("fail", "conditional_fail", "conditional_pass")
    ):
        channels = sorted({point.channel for point in alike})
        named = ", ".join(channel_name(each, result.device.channels) for each in channels[:_CHANNELS_NAMED])
        more = len(channels) - _CHANNELS_NAMED
        lines.append(
            words("outcome.channels_and_more" if more > 0 else "outcome.channels", channels=named, more=more)
        )
    lines += [words.remark(note) for note in result.notes if qualifies_verdict(note)]
    if run.partial:
        lines.append(words("outcome.partial"))
    if result.verdict != "invalid" and len(run.figures) == 1 and (f := run.figures[0]).expanded:
        mean, expanded = (words.amount(value, unit_of(result)) for value in (f.mean, f.expanded))
        lines.append(
            words.rich(
                "outcome.statement", mean=mean, expanded=expanded, k=f.k, probability=f.point.coverage_pct
            )
        )
    return Outcome(
        words.stage(result), words(f"verdict.{result.verdict}"), VERDICTS[result.verdict].tone, lines
    )


def qualifies_verdict(note: Remark) -> bool:
    """Such a note is printed with the verdict: it fails the device, or says what was not judged."""
    return note.code.endswith("_failed") or note.code in (*LIMIT_NOTES, "worse_test_counts")


def first_page_notes(result: Result) -> list[Remark]:
    return [
        note for note in notes(result) if note.code not in _BACKGROUND_NOTES and not qualifies_verdict(note)
    ]


def background_notes(result: Result) -> list[Remark]:
    return [note for note in notes(result) if note.code in _BACKGROUND_NOTES]


def abridged(remarks: dict[str, str], words: Words) -> list[str]:
    """Every kind of remark is named, but a long list of one kind is cut short."""
    lines = []
    for code in dict.fromkeys(remarks.values()):
        alike = [sentence for sentence, its_code in remarks.items() if its_code == code]
        if len(alike) > _REMARKS_OF_A_KIND:
            alike = [alike[0], f"{alike[1]} {words('result.more', count=len(alike) - 2)}"]
        lines += alike
    return lines


def signatures(subject: Subject, words: Words) -> list[tuple[str, str]]:
    """The label and text of each signature field. An empty field is filled in by hand."""
    operators = dict.fromkeys(result.operator for result in subject.results)
    approvals = dict.fromkeys(
        words(
            "page.signed" if run.approval.signed else "page.approved",
            name=run.approval.by,
            day=words.day(utc(run.approval.time)),
        )
        for run in subject.runs
        if run.approval and subject.issued
    )
    return [
        (words("page.issued"), words.day(subject.issued) if subject.issued else ""),
        (words("page.operator"), joined(*operators) or ""),
        (words("page.approver"), "\n".join(approvals)),
    ]
