"""Deviations and notes: a stable code, an English sentence, and the values to word it in any language."""

import tomllib
from collections.abc import Iterable
from pathlib import Path

from pydantic import Field

from aliquot.metrology.record import Record

Value = str | bool | int | float | None


class Remark(Record):
    """A sentence in a result, with a code and values from which it can be translated."""

    code: str
    """Codes never change. A later release may add some, so show `text` for an unknown one."""
    text: str
    values: dict[str, Value] = Field(default_factory=dict)
    """What `text` was made from."""


class Deviation(Remark):
    """A departure from the procedure."""


class Note(Remark):
    """Something the reader of a certificate should know, which is no departure from the procedure."""


_SENTENCES = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
DEVIATIONS: dict[str, str] = _SENTENCES["deviations"]
NOTES: dict[str, str] = _SENTENCES["notes"]


def significant(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


def figure(value: float) -> str:
    """A number as a sentence gives it: seven significant digits at most, and no exponent."""
    return f"{float(f'{value:.7g}'):.9f}".rstrip("0").rstrip(".")


def figures(values: Iterable[float]) -> str:
    return ", ".join(map(figure, values))


def _fill_in(template: str, values: dict[str, Value]) -> str:
    return template.format_map({k: figure(v) if isinstance(v, float) else v for k, v in values.items()})


def deviation(code: str, **values: Value) -> Deviation:
    """The deviation of that code in `DEVIATIONS`, whose sentence names the values it needs."""
    return Deviation(code=code, text=_fill_in(DEVIATIONS[code], values), values=values)


def note(code: str, **values: Value) -> Note:
    """The note of that code in `NOTES`, whose sentence names the values it needs."""
    return Note(code=code, text=_fill_in(NOTES[code], values), values=values)
