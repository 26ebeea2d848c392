"""PTB's Digital Calibration Certificate, schema 3.3.0. Its figures are those of the printed certificate."""

from collections.abc import Iterator
from xml.etree import ElementTree

from aliquot.certificates import conditions, cover, facts
from aliquot.certificates.content import Text
from aliquot.certificates.dcc_results import conformity, measurement_result
from aliquot.certificates.dcc_tree import (
    Child,
    identification,
    leaf,
    name,
    node,
    non_empty,
    quantity,
    text_node,
)
from aliquot.certificates.figures import exact, unit_of
from aliquot.certificates.subject import Subject
from aliquot.certificates.wording import Words
from aliquot.metrology.errors import InputError
from aliquot.metrology.result import Result
from aliquot.protocols.version import VERSION

_ROOT = {
    "xmlns:dcc": "https://ptb.de/dcc",
    "xmlns:si": "https://ptb.de/si",
    "xmlns:xsi": "http://www.w3.org/2001/XMLSchema-instance",
    "xsi:schemaLocation": "https://ptb.de/dcc https://ptb.de/dcc/v3.3.0/dcc.xsd",
    "schemaVersion": "3.3.0",
}
_UNKNOWN_COUNTRY = "ZZ"  # ISO 3166 leaves it to users; Unicode's CLDR has it for "unknown"


def write_dcc(subject: Subject, words: Words) -> bytes:
    result, lab = subject.last, subject.last.lab
    if result.purpose == "check":
        raise InputError(
            "This run was a check, so it has no digital calibration certificate. Choose another format."
        )
    software = node("software", name("Aliquot"), leaf("release", VERSION), leaf("type", "application"))
    address = facts.joined(lab.address, lab.contact, between="\n")
    customer, _, customer_address = (
        result.request.customer or subject.results[0].request.customer or ""
    ).partition("\n")
    administrative = node(
        "administrativeData",
        node("dccSoftware", software),
        _core(subject, words),
        node("items", _item(result, words)),
        node("calibrationLaboratory", _contact("contact", lab.name, address, words)),
        node("respPersons", *_persons(subject, words)),
        _contact("customer", customer, customer_address, words),
        node("statements", *_statements(subject, words)),
    )
    results = node("measurementResults", *(measurement_result(run, words) for run in subject.runs))
    root = node("digitalCalibrationCertificate", administrative, results, **_ROOT)
    for content in root.iter("dcc:content"):
        content.set("lang", words.language)
    ElementTree.indent(root)
    xml: bytes = ElementTree.tostring(root, encoding="utf-8", xml_declaration=True)
    return xml + b"\n"


def _core(subject: Subject, words: Words) -> Child:
    identifier = leaf("uniqueIdentifier", subject.number or " + ".join(r.run_id for r in subject.results))
    if not subject.period or identifier is None:
        raise InputError(
            "A digital calibration certificate needs a number or a run id, and a date, and this result "
            "lacks one. Make it with `aliquot evaluate --date`, or choose another format."
        )
    first, last = subject.period
    arrived = subject.results[0].request.arrived
    replaced = leaf("replacedUniqueIdentifier", " + ".join(r.replaces for r in subject.results if r.replaces))
    identifications = [
        *(
            identification("customer", o, words("fact.order"))
            for o in dict.fromkeys(r.request.order for r in subject.results)
        ),
        *(identification("calibrationLaboratory", r.run_id, words("fact.run")) for r in subject.results),
    ]
    return node(
        "coreData",
        leaf("countryCodeISO3166_1", subject.last.lab.country or _UNKNOWN_COUNTRY),
        leaf("usedLangCodeISO639_1", words.language),
        leaf("mandatoryLangCodeISO639_1", words.language),
        identifier,
        non_empty("identifications", identifications),
        leaf("receiptDate", arrived.date().isoformat() if arrived else None),
        leaf("beginPerformanceDate", first.date().isoformat()),
        leaf("endPerformanceDate", last.date().isoformat()),
        leaf("performanceLocation", "laboratory"),
        leaf("issueDate", subject.issued.date().isoformat() if subject.issued else None),
        None
        if replaced is None
        else node("reportAmendedSubstituted", leaf("typeOfChange", "substituted"), replaced),
    )


def _item(result: Result, words: Words) -> Child:
    device, unit = result.device, unit_of(result)
    nominal = quantity(words("fact.nominal"), exact(device.nominal_ul, unit), unit, "basic_nominalValue")
    return node(
        "item",
        name(facts.item_name(result, words)),
        non_empty("manufacturer", [text_node("name", device.maker)]),
        leaf("model", device.model),
        node(
            "identifications",
            identification("calibrationLaboratory", device.id.strip() or "–", words("fact.id")),
            identification("manufacturer", device.serial_number, words("fact.serial_number")),
        ),
        node("itemQuantities", None if nominal is None else node("itemQuantity", *nominal, **nominal.attrib)),
    )


def _contact(tag: str, who: str | None, where: str | None, words: Words) -> Child:
    unknown = words("page.not_recorded")
    return node(
        tag, name(who or unknown), node("location", text_node("further", (where or "").strip() or unknown))
    )


def _persons(subject: Subject, words: Words) -> Iterator[Child]:
    approvers = [run.approval.by for run in subject.runs if run.approval and subject.issued]
    for i, person in enumerate(dict.fromkeys(approvers)):
        main = leaf("mainSigner", "true") if i == 0 else None
        yield node("respPerson", node("person", name(person)), leaf("role", words("page.approver")), main)
    for person in dict.fromkeys(result.operator or words("page.not_recorded") for result in subject.results):
        yield node("respPerson", node("person", name(person)), leaf("role", words("page.operator")))


def _statements(subject: Subject, words: Words) -> Iterator[Child]:
    def statement(title: str, text: Text | None, ref_type: str, *more: Child) -> Child:
        declaration = text_node("declaration", text)
        return (
            None
            if declaration is None
            else node("statement", name(title), declaration, *more, refType=ref_type)
        )

    result = subject.last
    for notice in cover.notices(subject, words):
        yield statement(notice.title, notice.text, f"aliquot_{notice.code}")
    void = any(run.result.simulated or run.replaced_by for run in subject.runs)
    verdict = f"{words.stage(result)}: {words(f'verdict.{result.verdict}')}"
    yield statement(
        words("column.verdict"), verdict, "basic_conformity", *conformity(result.verdict, void=void)
    )
    yield node(
        "statement",
        name(words("heading.instruments")),
        leaf("traceable", "true") if all(map(conditions.traceable, subject.runs)) else None,
        text_node("declaration", conditions.traceability(subject, words)),
        refType="aliquot_traceability",
    )
    yield statement(words("dcc.accreditation"), result.lab.accreditation, "aliquot_labStatement")
    yield statement(words("dcc.scope"), f"{words('page.item_only')} {words('page.in_full')}", "aliquot_scope")
    if not result.lab.country:
        yield statement(words("fact.lab"), words("dcc.no_country"), "aliquot_note")
