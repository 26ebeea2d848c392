"""A balance protocol that the config describes, with a query and a regular expression."""

import functools
import math
import re

from aliquot.metrology.errors import InputError
from aliquot.protocols.balances.dialect import Dialect
from aliquot.protocols.balances.grammar import NUMBER, matcher, weight
from aliquot.protocols.balances.line import UNKNOWN, BalanceLine
from aliquot.protocols.framing import OVERLONG, printable

NAME = "custom"
GROUPS = ("value", "sign", "unit", "stable", "unstable")

_MATCH_LIMIT_S = 0.05  # of CPU time; a sound pattern needs microseconds
_MAX_COUNT = 256
_VALUE = matcher(rf" *([-+]?) *({NUMBER}) *")
_DECIMAL = re.compile(r"[-+]? *[0-9]+[.,][0-9]+")
_STABILITY_MARKS = (("ST", "US"), ("S", "U"))  # at rest and moving, as many makes send them


class SlowPatternError(InputError):
    """A pattern took so long on one line that it would hold up the daemon."""


@functools.lru_cache(maxsize=128)
def custom_dialect(pattern: str, query: str | None = None, unit: str = "g") -> Dialect:
    """Build the dialect. `unit` applies if the pattern has no group of that name. Raises `InputError`."""
    import regex  # unlike `re`, it can give up on a match; imported here to keep other daemons small

    _require_small_counts(pattern)
    try:
        compiled = regex.compile(pattern, regex.ASCII)
    except (regex.error, ValueError, RecursionError) as error:
        raise InputError(f"this is not a valid regular expression ({error})") from None
    if "value" not in compiled.groupindex:
        raise InputError("put the number in a group named value, as in (?P<value>-?[0-9.]+)")
    if unknown := [name for name in compiled.groupindex if name not in GROUPS]:
        raise InputError(f"the group {unknown[0]} has no meaning; use {', '.join(GROUPS)}")

    def parse(text: str) -> BalanceLine:
        if text.endswith(OVERLONG.decode()) or "\0" in text:  # NUL stands for a byte with a parity error
            return UNKNOWN
        try:
            found = compiled.fullmatch(text, concurrent=False, timeout=_MATCH_LIMIT_S)
        except (TimeoutError, MemoryError):
            raise SlowPatternError(
                f"The pattern takes too long on the line '{printable(text.encode('latin-1'), 40)}'. "
                "Simplify it: avoid a repeat inside a repeat, such as (.*)+."
            ) from None
        return _line(found.groupdict(""), unit) if found else UNKNOWN

    return Dialect(
        name=NAME,
        title="A custom protocol",
        serial="9600 8N1",
        parser=parse,
        read=(query or "").encode("latin-1"),
        advice=(
            "Check `query` in its manual, with the terminator (often \\r\\n)."
            if query
            else "Set it to send continuously, or give a `query`, or set print_key = true."
        ),
        only_streams=not query,
        pads_values=False,
    )


def suggest_pattern(text: str) -> str | None:
    """A pattern that reads lines like this one, or None if the line has no single decimal number."""
    numbers = list(_DECIMAL.finditer(text))
    if len(numbers) != 1:
        return None
    before, after = text[: numbers[0].start()], text[numbers[0].end() :]
    if before.rstrip().endswith(("-", "+", "(")) or "-" in after:
        return None  # the sign may be somewhere else, and a pattern that lost it would give wrong weights
    unit = re.match(r"([^A-Za-z0-9]*)(?:kg|mg|g)(?![a-z])", after, re.IGNORECASE)
    tail = (
        f"{_literal(unit[1])} *(?P<unit>[A-Za-z]+){_literal(after[unit.end() :])}"
        if unit
        else _literal(after)
    )
    pattern = f"{_literal(before)} *(?P<sign>[-+]?) *(?P<value>[0-9]+[.,][0-9]+){tail} *"
    return _with_both_marks(re.sub(r"( \*)+", " *", pattern))


def _with_both_marks(pattern: str) -> str:
    """One line shows only one state of the pan, and the pattern must read the other too."""
    for stable, unstable in _STABILITY_MARKS:
        parts = re.split(rf"(?<![A-Za-z0-9])(?:{stable}|{unstable})(?![A-Za-z0-9])", pattern)
        if len(parts) == 2:
            return f"(?:(?P<stable>{stable})|(?P<unstable>{unstable}))".join(parts)
    return pattern


def _literal(text: str) -> str:
    """A pattern for fixed text, in which padding and digits may vary. It fits a TOML literal string."""

    def piece(found: re.Match[str]) -> str:
        if found[0].startswith(" "):
            return " *"
        if found[0][0] in "0123456789":
            return "[0-9]+"
        return (
            re.escape(found[0]) if "!" <= found[0] <= "~" and found[0] != "'" else f"\\x{ord(found[0]):02x}"
        )

    return re.sub(r" +|[0-9]+|[^A-Za-z]", piece, text)


def _require_small_counts(pattern: str) -> None:
    """A counted repeat is unrolled when it is compiled, so nested counts multiply the memory needed."""
    counts = [(bool(closes), int(count)) for closes, count in re.findall(r"(\)\s*)?\{([0-9]+)", pattern)]
    of_groups = math.prod(max(count, 1) for after_group, count in counts if after_group)
    if max([of_groups, *(count for _, count in counts)]) > _MAX_COUNT:
        raise InputError(
            f"a line has at most {_MAX_COUNT} characters; use smaller counts in {{}}, or + and *"
        )


def _line(groups: dict[str, str], default_unit: str) -> BalanceLine:
    number = _VALUE(groups["value"])
    if not number:
        return UNKNOWN
    unit = groups.get("unit", default_unit).strip()
    sign = "-" if "-" in groups.get("sign", "") else number[1]
    if not unit:  # as with SBI, a line that lacks its unit is a moving value
        return weight(sign, number[2], None, stable=False)
    return weight(sign, number[2], unit.lower() if unit in ("G", "MG", "KG", "Kg") else unit, _stable(groups))


def _stable(groups: dict[str, str]) -> bool | None:
    """A mark that is present decides. If the pattern has only one mark, its absence means the opposite."""
    if groups.get("unstable") or groups.get("stable"):
        return not groups.get("unstable")
    return "unstable" in groups if ("stable" in groups) != ("unstable" in groups) else None
