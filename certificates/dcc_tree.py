"""The elements of which a DCC is built, with D-SI quantities."""

from collections.abc import Iterable, Sequence
from decimal import Decimal
from xml.etree.ElementTree import Element

from aliquot.certificates.content import Text, flat, printable
from aliquot.certificates.figures import exact

UNITS = {
    "µl": r"\micro\litre",
    "ml": r"\milli\litre",
    "mg": r"\milli\gram",
    "°C": r"\degreecelsius",
    "hPa": r"\hecto\pascal",
    "%": r"\percent",
    "1": r"\one",
}

Child = Element | None


def node(tag: str, *children: Child, **attributes: str | None) -> Element:
    """An element in the DCC's namespace, unless the tag names another. None children are left out."""
    element = Element(tag if ":" in tag else f"dcc:{tag}", {k: v for k, v in attributes.items() if v})
    element.extend(child for child in children if child is not None)
    return element


def non_empty(tag: str, children: Iterable[Child]) -> Child:
    """The element, or None if it has no children: the schema allows no empty list."""
    element = node(tag, *children)
    return element if len(element) else None


def leaf(tag: str, text: Text | None, **attributes: str | None) -> Child:
    """An element with text, or None for blank text, which the schema does not allow."""
    element = node(tag, **attributes)
    element.text = printable(flat(text or "")).strip()
    return element if element.text else None


def text_node(tag: str, text: Text | None) -> Child:
    return non_empty(tag, [leaf("content", text)])


def name(text: Text | None) -> Child:
    return text_node("name", text if text and flat(text).strip() else "–")


def identification(issuer: str, value: str | None, label: str) -> Child:
    if (element := leaf("value", value)) is None:
        return None
    return node("identification", leaf("issuer", issuer), element, name(label))


def digits(value: Decimal | float) -> str:
    return f"{value if isinstance(value, Decimal) else exact(value):f}"


def uncertainty(expanded: Decimal | None, k: Decimal | None, coverage_pct: float | None) -> Child:
    if expanded is None or k is None or coverage_pct is None:
        return None
    parts = {
        "valueExpandedMU": expanded,
        "coverageFactor": k,
        "coverageProbability": exact(coverage_pct / 100),
    }
    leaves = (leaf(f"si:{tag}", digits(value)) for tag, value in parts.items())
    return node("si:measurementUncertaintyUnivariate", node("si:expandedMU", *leaves))


def quantity(
    label: str,
    value: Decimal | float | None,
    unit: str,
    ref_type: str | None,
    *,
    expanded: Child = None,
    meta: Child = None,
) -> Child:
    if value is None:
        return None
    real = node("si:real", leaf("si:value", digits(value)), leaf("si:unit", UNITS[unit]), expanded)
    return node("quantity", name(label), real, non_empty("measurementMetaData", [meta]), refType=ref_type)


def series(
    label: str, labels: Sequence[str], values: Sequence[Decimal | float], unit: str, ref_type: str
) -> Child:
    if not values:
        return None
    listed = node(
        "si:realListXMLList",
        leaf("si:labelXMLList", " ".join("_".join(text.split()) or "_" for text in labels)),
        leaf("si:valueXMLList", " ".join(map(digits, values))),
        leaf("si:unitXMLList", UNITS[unit]),
    )
    return node("quantity", name(label), listed, refType=ref_type)
