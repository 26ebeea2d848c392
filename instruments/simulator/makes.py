"""The commands and replies of each make of simulated balance.

These are written from the wire formats and share nothing with the parsers, so that a mistake in either shows.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True, slots=True)
class Make:
    """The wire format of one make."""

    weight: Callable[[str, str, str, bool], str]
    """The line for a sign ("+" or "-"), digits, a unit and whether the pan is at rest."""
    overload: str
    read: tuple[str, ...]
    """Commands that ask for the weight now."""
    replies: Mapping[str, str] = field(default_factory=dict)
    """Commands with a fixed answer, in which `{}` is the serial number."""
    command: bytes = rb"[\r\n]*([^\r\n]+)\r"
    """Cuts one command from what has been received."""
    unknown: str | None = None
    stream: str | None = None
    stop: tuple[str, ...] = ()
    """Commands that end a stream."""
    zero: str | None = None
    zero_begun: str | None = None
    zero_done: str | None = None
    zero_refused: str | None = None
    power_on: str | None = None


def _minus(sign: str) -> str:
    return sign.strip("+")


def _sics(model: str, replies: Mapping[str, str]) -> Make:
    return Make(
        weight=lambda sign, digits, unit, rest: (
            f"S {'S' if rest else 'D'} {_minus(sign) + digits:>10} {unit}"
        ),
        overload="S +",
        read=("SI",),
        replies={"I2": f'I2 A "{model} 220.00000 g"', "I3": 'I3 A "1.00"', "I4": 'I4 A "{}"', **replies},
        unknown="ES",
        stream="SIR",
        stop=("SI",),
        zero="Z",
        zero_done="Z A",
        zero_refused="Z I",
        power_on='I4 A "{}"',
    )


MAKES = {
    "mt-sics": _sics("SIM205 Bridge", {"I11": 'I11 A "SIM205"'}),
    "sbi": Make(
        weight=lambda sign, digits, unit, rest: f"N     {sign}{digits:>9} {unit if rest else '':3}",
        overload="Stat        High    ",
        read=("\x1bP",),
        replies={"\x1bx1_": f"{'SIM205':20}", "\x1bx2_": "SerNo.{:>14}", "\x1bx3_": "BAC:        01-00-00"},
        command=rb"[^\x1b]*(\x1b(?:[^a-z]|[a-z][^_]*_))",
        stop=("\x1bP",),
        zero="\x1bV",
    ),
    "aandd": Make(
        weight=lambda sign, digits, unit, rest: f"{'ST' if rest else 'US'},{sign}{digits:0>8}{unit:>3}",
        overload="OL,+9999999E+19",
        read=("Q", "SI"),
        replies={"?TN": "TN,    SIM205", "?SN": "SN,{}"},
        stream="SIR",
        stop=("C",),
        zero="R",
    ),
    "radwag": Make(
        weight=lambda sign, digits, unit, rest: (
            f"SI {' ' if rest else '?'} {_minus(sign):1}{digits:>9} {unit:3}"
        ),
        overload="SI ^    0.00000 g  ",
        read=("SI",),
        replies={"NB": 'NB A "{}"', "BN": 'BN A "SIM205"', "RV": 'RV A "1.00"'},
        unknown="ES",
        zero="Z",
        zero_begun="Z A",
        zero_done="Z D",
        zero_refused="Z E",
    ),
    "kern-kcp": _sics("SIM205", {}),
    "kern-legacy": Make(
        weight=lambda sign, digits, unit, rest: f"{_minus(sign) + digits:>12} {unit if rest else '':3}",
        overload="=Overload=",
        read=("w",),
        command=rb"[^a-z]*([a-z])",
    ),
    "ohaus": Make(
        weight=lambda sign, digits, unit, rest: f"{_minus(sign) + digits:>11} {unit:5}{' ' if rest else '?'}",
        overload="Err 8.3",
        read=("IP", "P"),
        replies={"PSN": "SNR: {}", "PV": "SR 1.00"},
        unknown="ES",
        zero="Z",
        zero_begun="OK!",
    ),
    "shimadzu": Make(
        weight=lambda sign, digits, unit, rest: f"{_minus(sign):1}{digits:>9}{unit:2}",
        overload="     OL     ",
        read=(),
        stream="D01",
        stop=("D09",),
    ),
    "adam": Make(
        weight=lambda sign, digits, unit, rest: f"{_minus(sign):1}{digits:>10} {unit:2}",
        overload="FULL",
        read=("!KP",),
        unknown="!EU",
        zero="!KT",
    ),
    "mettler-at": Make(
        weight=lambda sign, digits, unit, rest: f"S{' ' if rest else 'D'} {_minus(sign) + digits:>9} {unit}",
        overload="SI+",
        read=("SI",),
        unknown="ES",
    ),
}
