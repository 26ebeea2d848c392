"""Dates and times of day as spreadsheets write them."""

import re
from collections.abc import Callable, Iterable
from datetime import date
from typing import Literal

from aliquot.metrology.errors import InputError
from aliquot.protocols.mistakes import shown
from aliquot.protocols.tables.quantities import plain

DateOrder = Literal["day-first", "month-first"]

_MONTHS = (
    "january february march april may june july august september october november december",
    "januar februar märz april mai juni juli august september oktober november dezember",
)
_SHORT_YEAR = re.compile(r"(\d{1,2})([-/. ]+)(\d{1,2}|[a-zä]{3,})[-/. ]+(\d\d)")
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d{1,2})[-/.](\d{1,2})")
_YEAR_LAST = re.compile(r"(\d{1,2})([-/.]) ?(\d{1,2})\2 ?(\d{4})")
_NAMED = (
    re.compile(r"(?P<day>\d{1,2})\.?[- ](?P<month>[a-zä]{3,})\.?[- ](?P<year>\d{4})"),
    re.compile(r"(?P<month>[a-z]{3,})\.? (?P<day>\d{1,2}),? (?P<year>\d{4})"),
)
_CLOCK = re.compile(
    r"(?:^|,? {1,3}|t|_)([01]?\d|2[0-3]):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?"
    r" ?([ap]m)? ?(?:z|([+-])(\d\d):?(\d\d))?$"
)


def split_clock(text: str) -> tuple[str, float | None]:
    """What precedes a time of day, and that time in seconds, less its UTC offset if it has one."""
    if not (match := _CLOCK.search(text.lower())):
        return text, None
    hour, minute, second, half, sign, offset_h, offset_min = match.groups("0")
    hours = int(hour) if half == "0" else int(hour) % 12 + 12 * (half == "pm")
    offset_s = (int(offset_h) * 3600 + int(offset_min) * 60) * (-1 if sign == "-" else 1)
    return text[: match.start()], hours * 3600 + int(minute) * 60 + float(second.replace(",", ".")) - offset_s


def seconds_since(first: str, order: DateOrder | None) -> Callable[[str], float]:
    """A parser of times of day or timestamps like `first`, which counts the seconds from it."""
    first_day, start_s = split_clock(plain(first))

    def seconds(cell: str) -> float:
        day, clock_s = split_clock(plain(cell))
        if clock_s is None or start_s is None or bool(day) != bool(first_day):
            raise InputError(f"is not a time like the first one, {shown(first)}")
        days = 0 if day == first_day else (parse_date(day, order) - parse_date(first_day, order)).days
        return round(days * 86400 + clock_s - start_s, 6)

    return seconds


def order_shown_by(texts: Iterable[str]) -> DateOrder | None:
    """The order that a column's dates prove, by a day past the 12th."""
    orders: set[DateOrder] = set()
    days = {split_clock(text)[0] for text in texts}
    short = [(int(m[1]), int(m[4])) for day in days if (m := _SHORT_YEAR.fullmatch(day))]
    # 26/03/15 may also begin with its year, unless the first numbers are too far apart to be years.
    year_last = bool(short) and max(short)[0] - min(short)[0] > max(
        10, *(abs(y - short[0][1]) for _, y in short)
    )
    for day in days:
        if match := _SHORT_YEAR.fullmatch(day):
            if match[3].isdigit() and int(match[3]) > 12:
                orders.add("month-first")
            elif int(match[1]) > 12 and year_last:
                orders.add("day-first")
        elif match := _YEAR_LAST.fullmatch(day):
            if int(match[1]) > 12:
                orders.add("day-first")
            if int(match[3]) > 12:
                orders.add("month-first")
    return orders.pop() if len(orders) == 1 else None


def parse_date(text: str, order: DateOrder | None = None) -> date:
    """A time of day behind the date is ignored. The error's text continues a sentence about the value."""
    try:
        return date(*_year_month_day(split_clock(text)[0].lower(), order))
    except InputError:
        raise
    except ValueError:
        raise InputError("is not a day of the calendar") from None


def _year_month_day(text: str, order: DateOrder | None) -> tuple[int, int, int]:
    if match := _SHORT_YEAR.fullmatch(text):
        order = order or order_shown_by([text])
        if not (order or "." in match[2] or match[3].isalpha()):
            raise InputError(
                "does not show which number is the year; write four digits, or give --date-order"
            )
        text = f"{text[:-2]}{19 if int(match[4]) > 68 else 20}{match[4]}"  # as POSIX reads %y
    if match := _YEAR_FIRST.fullmatch(text):
        return int(match[1]), int(match[2]), int(match[3])
    if match := _YEAR_LAST.fullmatch(text):
        first, second, year = int(match[1]), int(match[3]), int(match[4])
        order = order or order_shown_by([text])
        if order is None and first != second and match[2] != ".":  # with dots, the day comes first
            raise InputError(
                "may have the day or the month first; write it like 2026-01-31, "
                "or for a table give --date-order"
            )
        return (year, first, second) if order == "month-first" else (year, second, first)
    for pattern in _NAMED:
        if match := pattern.fullmatch(text):
            for month, names in enumerate(zip(*map(str.split, _MONTHS), strict=True), 1):
                if any(name.startswith(match["month"].replace("mrz", "mär")) for name in names):
                    return int(match["year"]), month, int(match["day"])
    if re.fullmatch(r"\d{5}([.,]\d+)?", text):
        raise InputError("looks like a spreadsheet's day number; format the column as dates and save again")
    raise InputError("is not a date; write it like 2026-01-31")
