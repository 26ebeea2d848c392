"""Sorts the entries into tests, one for each device, stage, day and liquid, so that none are pooled."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from datetime import date
from itertools import groupby

from aliquot.metrology.errors import InputError
from aliquot.metrology.planning.liquids import formula_for
from aliquot.protocols.mistakes import shown
from aliquot.protocols.tables.dates import order_shown_by, parse_date
from aliquot.protocols.tables.options import IGNORE, TableOptions, TableQuestion, flag, listed
from aliquot.protocols.tables.quantities import plain
from aliquot.protocols.tables.weighings.columns import stage_named
from aliquot.protocols.tables.weighings.entry import CellValue, Group, Grouping, WeighingEntry
from aliquot.protocols.tables.weighings.meaning import DEVICE_NAMES

_PLURALS = {"id": "devices", "stage": "stages", "date": "days", "liquid": "liquids"}


@dataclass(frozen=True)
class EntriesOfTest:
    """The entries of one test, and what the table says of its id, stage, date and liquid."""

    entries: list[WeighingEntry]
    said: dict[str, str]
    notes: tuple[str, ...] = ()


def split_tests(
    entries: list[WeighingEntry],
    wanted: dict[str, str | None],
    options: TableOptions,
    *,
    glassware: bool,
    each: bool,
) -> list[EntriesOfTest]:
    """`wanted` has the user's id, stage, date and liquid. Without `each`, several tests are a question."""
    _choose_id(entries, glassware)
    order = options.date_order or order_shown_by({plain(entry.text("date")) for entry in entries})

    def day(value: CellValue) -> str:
        try:
            return parse_date(plain(value.text), order).isoformat()
        except InputError:
            return value.text

    spellings: dict[str, str] = {}

    def liquid(value: CellValue) -> str:
        return formula_for(value.text) or spellings.setdefault(value.text.casefold(), value.cleaned())

    readers: dict[str, Callable[[CellValue], str]] = {
        "id": CellValue.cleaned,
        "stage": _stage,
        "date": day,
        "liquid": liquid,
    }
    tests = [EntriesOfTest(entries, {})]
    for role, read in readers.items():
        tests = [part for test in tests for part in _split(test, role, read, wanted.get(role), each)]
    return tests


def day_of(text: str | None) -> date | None:
    try:
        return date.fromisoformat(text or "")
    except ValueError:
        return None


def _stage(value: CellValue) -> str:
    if (stage := stage_named(value.text)) is None:
        raise value.error("is not a stage; write as found or as left")
    return stage


def _choose_id(entries: list[WeighingEntry], glassware: bool) -> None:
    """Of several columns, the one with most values gives the id: "Pipette" may hold only the model."""
    item_is_column = any(e.values["item"].origin == "column" for e in entries[:1] if "item" in e.values)
    roles = ["id", "item", "serial"] if item_is_column else ["id", "serial", "item"]
    if glassware:
        roles.append("vessel")
    counts = {role: len({entry.text(role) for entry in entries} - {""}) for role in roles}
    best = max(roles, key=counts.__getitem__)
    for entry in entries:
        found = {role: entry.values.pop(role) for role in DEVICE_NAMES if role in entry.values}
        # A title such as "Pipette P200" may name a model. It is an id only if it tells tables apart.
        if best in found and (counts[best] > 1 or found[best].origin in ("column", "statement")):
            entry.values["id"] = found[best]
        if (vessel := found.get("vessel")) and not glassware and vessel.origin != "heading":
            choice = f"{vessel.name}={vessel.text}"
            grouping = Grouping(
                "the vessels", "where" if vessel.origin == "column" else None, across_points=False
            )
            entry.groups[grouping] = Group(vessel.text, vessel.text, choice)


def _split(
    test: EntriesOfTest, role: str, read: Callable[[CellValue], str], wanted: str | None, each: bool
) -> list[EntriesOfTest]:
    values = [entry.values.get(role) for entry in test.entries]
    texts = [read(value) if value and value.text else "" for value in values]
    found = [text for text in dict.fromkeys(texts) if text]
    first = next((value for value in values if value and value.text), None)
    if first is None:
        return [test]
    must_choose = len(found) > 1 and wanted not in found and not each
    if "" in texts and not must_choose and (len(found) > 1 or role in ("stage", "liquid")):
        entry = test.entries[texts.index("")]
        if role in entry.values:
            raise entry.values[role].error("is empty; fill it in, or repeat the value above with --fill-down")
        raise TableQuestion(
            f"{first.place} gives the {role} {shown(found[0])}, but nothing gives that of "
            f"{entry.main.place}.",
            "Add it there, or leave those rows out with --skip-rows.",
        )
    if len(found) == 1:
        return [_with_only(test, role, found[0], first, wanted)]
    chosen = [text for text in found if wanted is None or text.casefold() == wanted.casefold()]
    chosen = [wanted] if wanted in found else chosen
    if (len(chosen) != 1 or "" in texts) and not (each and wanted is None):
        what = first.source[0].lower() + first.source[1:] if first.origin == "column" else "file"
        pool = f", or {flag('column', f'{IGNORE}={first.name}')} if all rows are one test" * (
            first.origin == "column"
        )
        raise TableQuestion(
            f"the {what} names {len(found)} {_PLURALS[role]}: {listed(found)}.",
            f"Choose one with {flag(role, found[0])}, or give --each for one result each{pool}.",
        )
    by_text: dict[str, list[WeighingEntry]] = defaultdict(list)
    for entry, text in zip(test.entries, texts, strict=True):
        by_text[text].append(entry)
    others = f"Of {len(found)} {_PLURALS[role]} in the file, this result is for"
    return [
        EntriesOfTest(by_text[text], test.said | {role: text}, (*test.notes, f"{others} {shown(text)}."))
        for text in chosen
        if text
    ]


def _with_only(
    test: EntriesOfTest, role: str, text: str, value: CellValue, wanted: str | None
) -> EntriesOfTest:
    is_mention = value.origin == "caption"
    if role == "date" and (is_mention or day_of(text) is None):
        note = f"The date {shown(text)} is not used. Give it, as in --date 2026-01-31."
        return replace(test, notes=(*test.notes, note)) if wanted is None else test
    if wanted is None and role == "liquid" and is_mention and len(value.source.split()) > 4:
        raise TableQuestion(
            f"{value.place} mentions {shown(text)}, which may be the liquid that was weighed.",
            f"Give {flag('liquid', text)} or --liquid water.",
        )
    if wanted is None or wanted.casefold() == text.casefold():
        return replace(test, said=test.said | {role: text})
    if role == "stage" and not is_mention:
        raise TableQuestion(
            f"{value.place} says that the weighings are {text}, and there are none {wanted}.",
            f"Give {flag('stage', text)}, or correct the table.",
        )
    note = f"The table says {shown(text)}, but {shown(wanted)} is used, as you gave it."
    return replace(test, notes=(*test.notes, note))


def require_one_group(entries: list[WeighingEntry], points: Iterable[object]) -> None:
    """Asks about anything without a role that sorts the weighings of one test into groups."""
    by_point: dict[object, list[WeighingEntry]] = defaultdict(list)
    for entry, point in zip(entries, points, strict=True):
        by_point[point].append(entry)
    for grouping in dict.fromkeys(grouping for entry in entries for grouping in entry.groups):
        for some in (*by_point.values(), *([entries] if grouping.across_points else [])):
            groups = [entry.groups[grouping] for entry in some if grouping in entry.groups]
            by_weighing = grouping.by_weighing and some is not entries
            size = len(some) if by_weighing else len({entry.line for entry in some})
            if _forms_groups([group.key for group in groups], grouping, size):
                choice = (
                    flag(grouping.flag, groups[0].choice) if grouping.flag else "--skip-rows for the others"
                )
                raise TableQuestion(
                    f"{grouping.what} may tell different tests apart: "
                    f"{listed(group.name for group in groups)}.",
                    f"Choose one with {choice}, or give --pool if all are one test.",
                )


def _forms_groups(keys: list[str], grouping: Grouping, size: int) -> bool:
    counts = Counter(keys)
    if len(counts) < 2 or grouping.any_size:
        return len(counts) > 1
    if 2 * len(counts) > size + 1:
        return False  # most rows have a value of their own
    in_runs = len(list(groupby(keys))) == len(counts) and min(counts.values()) > 1
    return in_runs or not grouping.in_runs
