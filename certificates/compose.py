"""Puts the parts of a certificate together into a `Document`."""

from collections.abc import Iterator

from aliquot.certificates import appendix, conditions, cover, facts
from aliquot.certificates.content import (
    Document,
    DocumentBlock,
    Facts,
    Heading,
    Items,
    Outcomes,
    TextBlock,
    clipped,
)
from aliquot.certificates.logo import Logo
from aliquot.certificates.results import results
from aliquot.certificates.subject import Subject
from aliquot.certificates.wording import Words
from aliquot.metrology.result import Lab
from aliquot.protocols.version import VERSION

_HEAD_LINES, _HEAD_CHARS, _NUMBER_CHARS = 5, 90, 100


def compose(subject: Subject, words: Words, logo: Logo | None) -> Document:
    lab, notices = subject.last.lab, list(cover.notices(subject, words))
    label = words("page.number" if subject.number else "page.run")
    number = subject.number or " + ".join(filter(None, (r.run_id for r in subject.results)))
    short = clipped(number, _NUMBER_CHARS)
    lab_lines = _lab_lines(lab)
    head = [clipped(line, _HEAD_CHARS) for line in lab_lines[:_HEAD_LINES]]
    # What the letterhead has no room for stands in full among the facts.
    rows = facts.merged(subject, words, facts.identity)
    if head != lab_lines or clipped(lab.name or "", _HEAD_CHARS) != " ".join((lab.name or "").split()):
        rows.append((words("fact.lab"), "\n".join([lab.name or "", *lab_lines]).strip()))
    if short != number:
        rows.insert(0, (label, number))
    return Document(
        language=words.language,
        title=words("page.title"),
        number_label=label if number else "",
        number=short,
        running_title=f"{words('page.title')} {short}".strip(),
        flags=" · ".join(n.title for n in notices if n.code in ("superseded", "invalid", "simulated")),
        footer=" · ".join(clipped(text, 50) for text in (lab.name, subject.last.device.id) if text),
        page_label=words.template("page.page_label"),
        missing_glyphs=words("page.missing_glyphs"),
        dated=subject.issued or (subject.period[1] if subject.period else None),
        software=f"Aliquot {VERSION}",
        lab_name=clipped(lab.name or "", _HEAD_CHARS),
        lab_lines=head,
        logo=logo,
        notices=notices,
        cover=[Facts(rows), Outcomes([cover.outcome(result, words) for result in subject.results])],
        signatures=cover.signatures(subject, words),
        small_print=[
            *filter(None, [lab.accreditation]),
            f"{words('page.item_only')} {words('page.in_full')}",
        ],
        body=list(_body(subject, words)),
        end=words("page.end"),
    )


def _lab_lines(lab: Lab) -> list[str]:
    lines = (
        " ".join(line.split()) for text in (lab.address, lab.contact) for line in (text or "").splitlines()
    )
    return [line for line in lines if line]


def _body(subject: Subject, words: Words) -> Iterator[DocumentBlock]:
    def listed(rows: Facts) -> list[DocumentBlock]:
        return [rows] if rows.rows else []

    deviations = facts.remarks(subject, words, lambda result: result.deviations)
    notes = facts.remarks(subject, words, facts.notes)
    sections: dict[str, list[DocumentBlock]] = {
        "results": list(results(subject, words)),
        "conformity": listed(Facts(facts.merged(subject, words, facts.conformity))),
        "deviations": [Items(deviations) if deviations else TextBlock(words("result.no_deviations"))],
        "notes": [Items(notes)] if notes else [],
        "method": listed(Facts(facts.merged(subject, words, facts.method))),
        "room": list(conditions.room(subject, words)),
        "instruments": list(conditions.instruments(subject, words)),
        "details": listed(Facts(facts.merged(subject, words, facts.details))),
        "budget": list(appendix.budgets(subject, words)),
        "weighings": list(appendix.weighings(subject, words)),
    }
    for number, key in enumerate((key for key, blocks in sections.items() if blocks), 1):
        yield Heading(f"{number}\u00a0\u00a0{words(f'heading.{key}')}")
        yield from sections[key]
