"""Puts the parts of a certificate together into a `Document`."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from aliquot.certificates import appendix, conditions, cover, facts, results
from aliquot.certificates.content import (
    Document,
    DocumentBlock,
    FactColumns,
    Facts,
    Heading,
    Items,
    Outcomes,
    Text,
    clipped,
    flat,
)
from aliquot.certificates.logo import Logo
from aliquot.certificates.subject import Subject
from aliquot.certificates.wording import Words
from aliquot.metrology.result import Lab
from aliquot.protocols.version import VERSION

Rows = list[tuple[str, Text]]

_HEAD_LINES, _HEAD_CHARS, _NUMBER_CHARS = 5, 90, 100
_FACT_LINES, _FACT_CHARS, _REMARK_CHARS = 5, 200, 300


def empty_document(
    lab: Lab, logo: Logo | None, words: Words, title: str, label: str, number: str
) -> Document:
    """A letterhead and a title, with no content yet."""
    number = clipped(number, _NUMBER_CHARS)
    return Document(
        language=words.language,
        title=title,
        number_label=label if number else "",
        number=number,
        running_title=f"{title} {number}".strip(),
        footer=clipped(lab.name or "", 50),
        page_label=words.template("page.page_label"),
        missing_glyphs=words("page.missing_glyphs"),
        software=f"Aliquot {VERSION}",
        lab_name=clipped(lab.name or "", _HEAD_CHARS),
        lab_lines=[clipped(line, _HEAD_CHARS) for line in _lab_lines(lab)[:_HEAD_LINES]],
        logo=logo,
        end=words("page.end"),
    )


def compose(subject: Subject, words: Words, logo: Logo | None, *, short: bool = False) -> Document:
    """The first page has the results and the verdict. The short form is that page with a few more lines."""
    lab, notices = subject.last.lab, list(cover.notices(subject, words))
    label = words("page.number" if subject.number else "page.run")
    number = subject.number or " + ".join(filter(None, (r.run_id for r in subject.results)))
    document = empty_document(lab, logo, words, words("page.title"), label, number)
    device, job = facts.merged(subject, words, facts.device), facts.job(subject, words)
    # What is cut short at the top of the first page is given in full further on.
    in_full = [(name, text) for name, text in device + job if _is_long(text)]
    if document.lab_lines != _lab_lines(lab) or document.lab_name != " ".join((lab.name or "").split()):
        in_full.append((words("fact.lab"), "\n".join([lab.name or "", *_lab_lines(lab)]).strip()))
    if document.number != number:
        in_full.append((label, number))

    deviations = facts.remarks(subject, words, lambda result: result.deviations)
    named = [text if short else clipped(text, _REMARK_CHARS) for text in cover.abridged(deviations, words)]
    first_notes = facts.remarks(subject, words, cover.first_page_notes)
    notes = cover.abridged(first_notes, words)
    lines = facts.merged(subject, words, facts.setup) + facts.merged(subject, words, facts.conformity)
    lines.append((words("fact.deviations"), "\n".join(named) or words("result.no_deviations")))
    lines += [(words("heading.notes"), "\n".join(notes))] if notes else []
    if short:
        lines += (
            facts.merged(subject, words, facts.method_in_brief)
            + conditions.in_brief(subject, words)
            + in_full
        )
    other_notes = [text for text in first_notes if text not in notes]
    other_notes += facts.remarks(subject, words, cover.background_notes)
    all_deviations = [] if named == list(deviations) else list(deviations)
    scope = f"{words('page.item_only')} {words('page.in_full')}"
    return replace(
        document,
        flags=" · ".join(n.title for n in notices if n.code in ("superseded", "invalid", "simulated")),
        footer=" · ".join(clipped(text, 50) for text in (lab.name, subject.last.device.id) if text),
        dated=subject.issued or (subject.period[1] if subject.period else None),
        notices=notices,
        cover=[
            FactColumns(_cut_short(device), _cut_short(job)),
            Outcomes([cover.outcome(run, words) for run in subject.runs]),
            *results.summary(subject, words),
            Facts(lines, small=True),
        ],
        signatures=cover.signatures(subject, words),
        small_print=[
            *filter(None, [lab.accreditation]),
            f"{words('page.short')} {scope}" if short else scope,
        ],
        body=[] if short else list(_body(subject, words, all_deviations, other_notes, in_full)),
    )


def _is_long(text: Text) -> bool:
    return len(flat(text)) > _FACT_CHARS or flat(text).count("\n") >= _FACT_LINES


def _cut_short(rows: Rows) -> Facts:
    return Facts(
        [(name, clipped(flat(text), _FACT_CHARS // 2) if _is_long(text) else text) for name, text in rows]
    )


def _lab_lines(lab: Lab) -> list[str]:
    lines = (
        " ".join(line.split()) for text in (lab.address, lab.contact) for line in (text or "").splitlines()
    )
    return [line for line in lines if line]


def _body(
    subject: Subject, words: Words, deviations: Sequence[str], notes: Sequence[str], in_full: Rows
) -> Iterator[DocumentBlock]:
    details = in_full + facts.merged(subject, words, facts.details)
    sections: dict[str, list[DocumentBlock]] = {
        "channels": list(results.channels(subject, words)),
        "order_effect": list(results.dispensing_order(subject, words)),
        "deviations": [Items(deviations)] if deviations else [],
        "method": [Facts(facts.merged(subject, words, facts.method))],
        "room": list(conditions.room(subject, words)),
        "instruments": list(conditions.instruments(subject, words)),
        "further_notes": [Items(notes)] if notes else [],
        "details": [Facts(details)] if details else [],
        "budget": list(appendix.budgets(subject, words)),
        "weighings": list(appendix.weighings(subject, words)),
    }
    for number, key in enumerate((key for key, blocks in sections.items() if blocks), 1):
        yield Heading(f"{number}\u00a0\u00a0{words(f'heading.{key}')}")
        yield from sections[key]
