"""Words, numbers and dates in the certificate's language. The words are in en.toml and de.toml."""

import re
import tomllib
from collections.abc import Iterable
from datetime import date, datetime, time
from decimal import Decimal
from functools import cache
from importlib.resources import files

from aliquot.certificates.content import Rich, Span, flat
from aliquot.certificates.figures import MISSING, VERDICTS, VolumeUnit, exact, number
from aliquot.metrology.evaluation.remarks import DEVIATIONS, NOTES, Deviation, Remark, Value, figure
from aliquot.metrology.result import Result

_STYLED = re.compile(r"\*(\w+)\*")
_BEFORE_UNIT = re.compile(r"(?<=[\d}]) (?=(?:%|°C|K|µl|ml|mg|mm|hPa|ppm|kg|µS|s|h|\{unit\})(?!\w))")
# The values of remarks that hold built-in names, and the table that translates each.
_TERMS = {
    "waives": "criterion",
    "kind": "kind",
    "quantity": "quantity",
    "quantities": "quantity",
    "items": "check",
    "key": "key",
    "entry": "key",
    "formula": "formula",
}


@cache
def vocabulary(language: str) -> dict[str, dict[str, str]]:
    tables = tomllib.loads(files(__package__).joinpath(f"{language}.toml").read_text(encoding="utf-8"))
    verdicts: dict[str, str] = {name: style.text for name, style in VERDICTS.items()}
    if language == "en":
        tables |= {"deviation": DEVIATIONS, "note": NOTES | tables["note"], "verdict": verdicts}
    return tables


class Words:
    """Looks up texts, and formats numbers and dates, in one language."""

    def __init__(self, language: str, purpose: str = "calibration") -> None:
        self.language = language
        self._tables = vocabulary(language)
        self._is_check = purpose == "check"

    def __call__(self, key: str, **values: object) -> str:
        return flat(self.rich(key, **values))

    def template(self, key: str) -> str:
        if self._is_check and key in self._tables["for_check"]:
            return self._tables["for_check"][key]
        table, name = key.split(".", 1)
        return self._tables[table][name]

    def rich(self, key: str, **values: object) -> Rich:
        """Fills a template, in which *k* is italic. Asterisks in the values stay as they are."""
        filled = {k: self.number(v) if isinstance(v, float | Decimal) else v for k, v in values.items()}
        parts = _STYLED.split(_BEFORE_UNIT.sub("\u00a0", self.template(key)))
        return tuple(Span(part.format_map(filled), italic=i % 2 == 1) for i, part in enumerate(parts) if part)

    def term(self, table: str, name: str, fallback: str | None = None) -> str:
        """Translates a name, or keeps it if it is unknown: it may come from a lab or a later release."""
        return self._tables.get(table, {}).get(name, name if fallback is None else fallback)

    def phrase(self, english: str) -> str:
        """Translates built-in English text, such as a procedure's title. A lab's own text stays as it is."""
        return self.term("phrase", english)

    def phrases(self, text: str) -> str:
        """Translates each preset in a list of them, such as "Cleaned, Adjusted"."""
        return ", ".join(map(self.phrase, text.split(", ")))

    def number(self, value: Decimal | float | None, *, signed: bool = False) -> str:
        digits = value if value is None or isinstance(value, Decimal) else exact(value)
        return number(digits, signed=signed).replace(".", self.template("format.decimal"))

    def stage(self, result: Result) -> str:
        stage = self(f"stage.{result.stage}")
        return self("stage.check", stage=stage) if result.purpose == "check" and not self._is_check else stage

    def amount(self, value: Decimal | float | None, unit: str, *, signed: bool = False) -> str | None:
        return None if value is None else f"{self.number(value, signed=signed)}\u00a0{unit}"

    def volume(self, value_ul: float | None, unit: VolumeUnit) -> str | None:
        return None if value_ul is None else self.amount(exact(value_ul, unit), unit)

    def numbers(self, texts: Iterable[str]) -> str:
        return self.template("format.between_numbers").join(texts)

    def day(self, day: date) -> str:
        return self("format.day", year=f"{day.year:04}", month=f"{day.month:02}", day=f"{day.day:02}")

    def period(self, first: datetime, last: datetime) -> str:
        start, end = (f"{self.day(t)}, {t:%H:%M}" for t in (first, last))
        if first == last and first.time() == time():  # typed weighings may come with a date alone
            return self.day(first)
        if start == end:
            return f"{start} UTC"
        return (
            self("format.range", low=start, high=f"{last:%H:%M}" if first.date() == last.date() else end)
            + " UTC"
        )

    def remark(self, remark: Remark) -> str:
        """Words a remark from its code and values, and falls back on its stored English text."""
        table = "deviation" if isinstance(remark, Deviation) else "note"
        try:
            template = _BEFORE_UNIT.sub("\u00a0", self._tables[table][remark.code])
            return template.format_map({k: self._value(k, v) for k, v in remark.values.items()})
        except (KeyError, ValueError):
            return remark.text

    def _value(self, key: str, value: Value) -> str:
        if isinstance(value, float):
            return self.number(Decimal(figure(value)))
        text = MISSING if value is None else str(value)
        if key == "criterion":
            return self("format.quoted", text=self.term("criterion", text))
        if key in _TERMS:
            return ", ".join(self.term(_TERMS[key], name) for name in text.split(", "))
        if key in ("tested_ul", "required_ul", "volumes_ul"):
            return self.numbers(self.number(float(part)) for part in text.split(", "))
        if key in ("due", "day"):
            return self.day(date.fromisoformat(text))
        return self.phrase(text) if key in ("source", "reason", "liquid", "required") else text
