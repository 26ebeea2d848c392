"""Explains TOML syntax errors to someone who does not know TOML: the line, and what to write there."""

import re
import tomllib
import unicodedata
from typing import Any

from aliquot.metrology.errors import InputError
from aliquot.protocols.mistakes import SHOWN_CHARS

_LONGEST_LINE = 1000
_PRIVATE = re.compile(r"pass|secret|token|@", re.IGNORECASE)
_TEXT_OR_COMMENT = re.compile(r""""[^"]*"|'[^']*'|#.*""")
# Tried in turn on the line, with its comment gone and each quoted text made into "".
_REMEDIES = {
    r"[\u2018-\u201f«»]": 'Use straight quotes ("), not the curly ones of a word processor.',
    r"^(;|//)": "A comment starts with #.",
    r"^\[(?!\[?[\w.\"-]+\]\]?$)": "A table's line looks like [balances.main], with no spaces in its name.",
    r"^(?![\w.\"-]+\s*=)[^\[\"]": 'Write key = "value" with no spaces in the key, or put # before a comment.',
    r"=$": "Give it a value, or put # before the line.",
    r"""(?<!")"(?!")|'""": "Text needs the same quote at both ends.",
    r"=\s*(?i:true|false|yes|no|on|off)$": "Write true or false, in small letters.",
    r"^due\s*=": "Write a date as year-month-day, such as 2030-01-31.",
    r"=\s*[-+]?(\d*,|\.)\d+$": "Write a number with a decimal point and a digit before it, such as 0.01.",
    r"^\w+_(mg|c|k|s|pct|hpa)\s*=[^\[]*$": "Write the number alone: its unit is in the key.",
    r'^(?!.*=\s*\[).*",\s*"|=\s*\[': 'Write a list as ["air", "humidity"], or [[0, 0], [20, 0.02]].',
    r'=\s*[^"{\s]': "Text goes in straight quotes.",
}


def parse_toml(text: str, name: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{name} is not valid TOML: its brackets are nested too deeply.") from None
    except ValueError as error:  # besides tomllib's own, that of an integer with thousands of digits
        raise InputError(f"{name} is not valid TOML{_explained(str(error), text)}") from None


def _explained(error: str, text: str) -> str:
    # Before Python 3.14 the place is in the message only.
    place = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)$", error)
    if not place:
        return f": {error}."
    lines, cause = text.rstrip().split("\n"), error[: place.start()]
    number = min(int(place[1] or len(lines)), len(lines))
    line = lines[number - 1].strip(" \t")[:_LONGEST_LINE]
    visible = "".join(char if char.isprintable() else "?" for char in line.replace("\t", " "))
    quoted = "" if _PRIVATE.search(line) else f"\n  {visible[:SHOWN_CHARS]}"
    return f" at line {number}:{quoted}\n  {_remedy(cause, line)}"


def _remedy(cause: str, line: str) -> str:
    if cause.startswith("Cannot"):  # declare, overwrite or redefine
        if line.startswith("["):
            return (
                "This table is there already. Keep its keys together, or give another instrument its own id."
            )
        return "This key is in its table already. Remove one, or the # before the [table] line that is meant."
    if cause.startswith("Unclosed array"):
        return "A list on this line or above it lacks a comma or its closing ]."
    bare = _TEXT_OR_COMMENT.sub(lambda found: "" if found[0][0] == "#" else '""', line).strip(" \t")
    if hidden := next((char for char in bare if not char.isprintable() and char != "\t"), None):
        what = unicodedata.name(hidden, "control character").lower()
        return f"It holds an invisible character ({what}), as pasted text can. Type the line again."
    if "\\" in line and re.search("hex value|Unescaped|Escaped", cause):
        return "Text with a backslash goes in 'single quotes'. A path on Linux has / between its folders."
    return next(
        (remedy for pattern, remedy in _REMEDIES.items() if re.search(pattern, bare)),
        f"{cause}. Check its quotes and brackets.",
    )
