"""What a heading, a caption or a row's label says: a role, a unit, and labels such as a volume or a stage."""

import re
from dataclasses import dataclass, field, replace
from functools import lru_cache

from aliquot.protocols.tables.device_words import channels_named, names_several_channels, volumes_named
from aliquot.protocols.tables.header import chosen_role, names_column, words
from aliquot.protocols.tables.options import TableOptions
from aliquot.protocols.tables.quantities import any_unit, plain, same_kind
from aliquot.protocols.tables.weighings.vocabulary import (
    DISPENSES,
    OTHER_LIQUID,
    PHRASES,
    STAGES,
    SYMBOLS,
    concepts_of,
)

ROLES: dict[str, str | None] = {
    "mass": "mg",
    "tare": "mg",
    "gross": "mg",
    "evaporation": "mg",
    "target": "ul",
    "nominal": "ul",
    "water": "c",
    "air": "c",
    "humidity": "%",
    "pressure": "hpa",
    "density": "kg/m3",
    "time": "s",
    **dict.fromkeys(("id", "stage", "date", "channel", "direction", "liquid", "operator", "unit")),
}
"""The roles that a user can give to a column, each with the unit that its numbers are converted to."""

MASSES = ("mass", "tare", "gross")
ROOM = ("water", "air", "humidity", "pressure")
DEVICE_NAMES = ("id", "item", "serial", "vessel")
SUMMARIES = ("statistic", "derived", "total")
STATEMENTS = frozenset((*ROLES, *DEVICE_NAMES, "temperature", "volume", "channels")) - {"mass", "gross"}
"""The roles that a label and a value outside the table can have."""

_LONGEST_TEXT = 300
_DATE = re.compile(r"\b(?:\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./](?:\d\d){1,2})\b")
_NAMED_DEVICE = re.compile(
    r"\b([^\W\d_]{4,})[ :]*(?:(?i:no|nr|id)\b\.?|#)?[ :]*((?:[A-Z]{1,4}[-/]?)?\d[\w/-]*|\b[A-Z])(?![\w%]"
    r"|[.,]\d)"
)
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_CHANNEL = re.compile(r"\b(?:ch|chan|channel|kanal)(?: no| nr)? (\d{1,3}|[a-p])\b")
_SHARE = re.compile(r"\b(\d{1,3}) %(?: of nominal(?: volume)?)?")
_IMPERIAL = re.compile(r"\b(oz|ozt|lbs?|ct|gn|grains?|psi|atm|per (?:s|min|h)|m?g (?:s|min|h))\b")
_COUNTED_BY = {"repeat", "set", "sample", "mass", "reading", "number"}
_PLAIN_ROLES = ("date", "time", "serial", "channel", "channels", "direction", "stage", "operator", "note")


@dataclass(frozen=True)
class Meaning:
    """What one cell of words says."""

    role: str | None = None
    """One of `ROLES`, or a role that needs the values to settle it, or one whose values are not used."""
    unit: str | None = None
    unknown_unit: str | None = None
    labels: dict[str, str] = field(default_factory=dict)
    """By role: "Net at 100 µl, as left" gives a target and a stage."""
    concepts: frozenset[str] = frozenset()
    unknown: str = ""
    """The words that were not understood."""
    numbered: bool = False
    """It counts something, as "Tip A" and "Weight 2" do."""
    chosen: bool = False
    """The user gave the role."""

    @property
    def is_expected_mass(self) -> bool:
        is_mass = same_kind(self.unit, "mg") or (self.unit is None and "mass" in self.concepts)
        others = {"error", "extreme", "empty", "full", "before", "after", "total", "vessel", "evaporation"}
        is_plain = not (self.concepts & others or self.unknown)
        return self.role == "derived" and "target" in self.concepts and is_mass and is_plain


def chosen_meaning(text: str, options: TableOptions, position: int | None = None) -> Meaning:
    """The meaning of a heading or label, with the role that the user gave it, if any."""
    meaning = meaning_of(text)
    for role, name in options.columns:
        if names_column(name, text, position):
            role, unit = chosen_role(role, ROLES)
            if not unit and (like := ROLES.get(role)) and same_kind(meaning.unit, like):
                unit = meaning.unit
            odd = None if unit else meaning.unknown_unit
            meaning = replace(meaning, role=role, unit=unit, unknown_unit=odd, unknown="", chosen=True)
    return meaning


@lru_cache(maxsize=4096)
def meaning_of(text: str) -> Meaning:
    labels: dict[str, str] = {}
    typed = _take_typed_labels(plain(text[:_LONGEST_TEXT]).replace("_", " "), labels)
    for symbol, word in SYMBOLS.items():
        typed = symbol.sub(word, typed)
    typed, unit = _take_bracketed_unit(typed)
    parts = words(typed)
    if unit is None and not re.fullmatch(r"[A-P]", typed.strip()):
        parts, unit = _take_unit(parts)
    spaced = _take_worded_labels(
        re.sub(r"(?<=\d)(st|nd|rd|th)\b|(?<=\D)(?=\d)", " ", " ".join(parts)), labels
    )
    unknown_unit = _IMPERIAL.search(spaced)
    concepts, unknown, numbered = _concepts(_IMPERIAL.sub("", spaced).split())
    if unit == "%" and re.search(r"(?i)\br\.?[hf]\b", plain(text).replace("_", " ")):
        concepts.add("humidity")
    if "nominal" not in labels and "target" in labels and concepts & {"device", "flask", "nominal"}:
        labels["nominal"] = labels["target"]
    if "set" in concepts and not numbered and not concepts & {"mass", "volume"} and "target" in labels:
        del labels["target"]  # the size of the tip
    role = _role(concepts, unit, unknown)
    if role == "mass" and unknown and re.fullmatch(DISPENSES, " ".join(words(text))):
        role = "other"  # "Dispenses per weighing" is a count
    if role in ROOM:
        labels.pop("share", None)
    odd = unknown_unit[1] if unknown_unit else None
    return Meaning(role, unit, odd, labels, frozenset(concepts), " ".join(unknown), numbered)


def _take_typed_labels(text: str, labels: dict[str, str]) -> str:
    """Dates, volumes and ids, which are kept as they were typed."""
    if date := _DATE.search(text):
        labels["date"], text = date[0], text.replace(date[0], " ")
    volumes, text = volumes_named(text)
    for low, high in volumes:
        if low or (len(volumes) > 1 and not labels.keys() & {"nominal", "target"}):
            labels["nominal"] = high  # a range, or the first volume in "200 µl pipette at 100 µl"
        else:
            labels["target"] = high
    for named in _NAMED_DEVICE.finditer(text):
        concepts = concepts_of("".join(words(named[1])))
        if concepts[-1:] in (("device",), ("flask",), ("vessel",)) and not channels_named(
            text[named.start(2) :]
        ):
            labels["vessel" if concepts[-1] == "vessel" else "item"] = named[2]
            return f"{text[: named.start()]} {text[named.end() :]}"
    return text


def _take_bracketed_unit(text: str) -> tuple[str, str | None]:
    for bracket in _BRACKETS.finditer(text):
        if unit := any_unit(re.sub(r"^in ", "", bracket[1])):
            return text.replace(bracket[0], " "), unit
    return text, None


def _take_unit(parts: list[str]) -> tuple[list[str], str | None]:
    """A unit is the last words, or one of the common ones in any place."""
    spans = [(len(parts) - length, len(parts)) for length in (3, 2, 1) if length <= len(parts)]
    spans += [(at, at + 1) for at, part in enumerate(parts) if part in ("mg", "ul", "ml", "g")]
    for start, end in spans:
        unit = any_unit("".join(parts[start:end]))
        if unit and not _only_looks_like_unit(parts[start:end], parts[start - 1] if start else ""):
            return parts[:start] + parts[end:], unit
    return parts, None


def _only_looks_like_unit(parts: list[str], previous: str) -> bool:
    """True for the C of "Tip C", the % of "50 %", the s of "mg/s", and the m of "m (g)"."""
    text, before = "".join(parts), (concepts_of(previous) or ("",))[-1]
    if text == "g":
        return before in ("set", "channel")
    if text == "%":
        return previous.isdigit()
    if text in ("s", "h", "min") and previous in ("g", "mg"):
        return True
    if text == "min":
        return before != "time"
    is_ordinal = len(text) == 1 and before in ("set", "channel", "repeat", "sample", "mass")
    return is_ordinal or text in ("m", "mm", "cm", "degrees") or parts == ["m", "g"]


def _take_worded_labels(spaced: str, labels: dict[str, str]) -> str:
    spaced = " ".join(spaced.split())
    for stage, pattern in STAGES.items():
        if pattern.search(spaced) and not any(p.search(spaced) for p in STAGES.values() if p is not pattern):
            labels["stage"], spaced = stage, pattern.sub("", spaced)
    if names_several_channels(spaced) or (channels_named(spaced) and re.search("ch|kanal", spaced)):
        labels["channels"] = str(channels_named(spaced) or "several")
    for role, pattern in (("liquid", OTHER_LIQUID), ("share", _SHARE), ("channel", _CHANNEL)):
        if found := pattern.search(spaced):
            labels[role], spaced = found[found.lastindex or 0], spaced.replace(found[0], "")
    for pattern, replacement in PHRASES.items():
        spaced = pattern.sub(replacement, spaced)
    return spaced


def _concepts(parts: list[str]) -> tuple[set[str], list[str], bool]:
    concepts: set[str] = set()
    unknown: list[str] = []
    numbered = False
    for at, part in enumerate(parts):
        follows_counter = at > 0 and bool(_COUNTED_BY.intersection(concepts_of(parts[at - 1])))
        if (part.isdigit() and len(part) < 6 and not unknown) or (len(part) == 1 and follows_counter):
            numbered = True
        elif known := concepts_of(part):
            concepts.update(known)
        else:
            unknown.append(part)
    return concepts - {"filler"}, unknown, numbered


def _role(concepts: set[str], unit: str | None, unknown: list[str]) -> str | None:
    if "error" in concepts:
        return "statistic" if "statistic" in concepts else "derived"
    if "other" in concepts and not any(same_kind(unit, like) for like in ("c", "hpa", "%")):
        return "other"
    if role := _room_role(concepts, unit):
        return role
    if "statistic" in concepts:
        return "statistic"
    if "evaporation" in concepts:
        return "evaporation" if unit is None or same_kind(unit, "mg") else "derived"
    if same_kind(unit, "mg") or ("mass" in concepts and unit is None and "unit" not in concepts):
        return _mass_role(concepts)
    if same_kind(unit, "ul") or (concepts & {"volume", "target", "nominal"} and unit is None):
        return None if unknown else _volume_role(concepts)
    if same_kind(unit, "s") or (unknown == ["t"] and not concepts):
        return "time" if "time" in concepts or unknown in ([], ["t"]) else None
    if unit or unknown:
        return "derived" if unit == "%" else None
    return _role_of_words(concepts)


def _room_role(concepts: set[str], unit: str | None) -> str | None:
    if "density" in concepts or same_kind(unit, "kg/m3"):
        return "derived" if concepts & {"air", "mass", "calculated"} else "density"
    if "humidity" in concepts:
        return "humidity"
    if "pressure" in concepts or same_kind(unit, "hpa"):
        return "pressure"
    alone = concepts in ({"water"}, {"air"}) and unit is None
    if "temperature" not in concepts and not same_kind(unit, "c") and not alone:
        return None
    if concepts & {"net", "target", "nominal"}:
        return "derived"
    return "water" if concepts & {"water", "liquid"} else "air" if "air" in concepts else "temperature"


def _mass_role(concepts: set[str]) -> str:
    if concepts & {"calculated", "extreme"} or ("target" in concepts and "measured" not in concepts):
        return "derived"
    is_tare, is_gross = bool(concepts & {"empty", "before"}), bool(concepts & {"full", "after"})
    if "net" in concepts or (is_tare and is_gross and not concepts & {"vessel", "flask"}):
        return "mass"
    if is_tare or is_gross:
        return "tare" if is_tare else "gross"
    if "total" in concepts:
        return "total"
    return "tare" if concepts & {"vessel", "flask"} and not concepts & {"water", "liquid"} else "mass"


def _volume_role(concepts: set[str]) -> str | None:
    if concepts & {"air", "before", "after", "vessel", "total"} or concepts >= {"set", "nominal"}:
        return "other"
    if "target" in concepts or concepts == {"set"}:
        return "target"
    if concepts & {"measured", "calculated", "result", "net"}:
        return "derived"
    if concepts & {"nominal", "extreme"}:
        return "derived" if "extreme" in concepts and "volume" not in concepts else "nominal"
    return None if "set" in concepts else "volume"


def _role_of_words(concepts: set[str]) -> str | None:
    """For a heading that names no quantity."""
    if plain_role := next((role for role in _PLAIN_ROLES if role in concepts), None):
        if "balance" in concepts or (plain_role == "time" and concepts & {"before", "after"}):
            return "other"
        return "time" if concepts >= {"date", "time"} else plain_role
    if concepts & {"empty", "full", "before", "after", "net", "total"}:
        return _mass_role(concepts)
    if concepts & {"extreme", "calculated"}:
        return "derived"
    if "unit" in concepts:
        return "unit"
    if "balance" in concepts:
        return "mass" if "reading" in concepts else "other"
    if concepts & {"repeat", "set"} or concepts == {"number"}:
        return "repeat"
    if "model" in concepts or (concepts & {"device", "flask"} and "type" in concepts):
        return "model"
    if "id" in concepts and not concepts & {"sample", "vessel"}:
        return "id"
    for concept, role in (("device", "item"), ("flask", "item"), ("vessel", "vessel"), ("liquid", "liquid")):
        if concept in concepts:
            return role
    return None
