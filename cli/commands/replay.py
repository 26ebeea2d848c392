"""`aliquot replay`: finds the deliveries in a recording, as a hands-free run would."""

import argparse
import dataclasses
import json
import math
import statistics
import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from aliquot.cli.files import add_table_options, load_trace, quantity
from aliquot.metrology.errors import InputError
from aliquot.metrology.planning.specification import Direction
from aliquot.metrology.weighing import (
    Detection,
    Detector,
    Expectation,
    Level,
    Reading,
    Settled,
    TareVoided,
    UnexpectedStep,
    VesselLifted,
    VesselReturned,
    Weighing,
)
from aliquot.metrology.weighing.digits import DigitWatch
from aliquot.metrology.weighing.figures import decimals
from aliquot.protocols.tables.quantities import parse_quantity
from aliquot.protocols.tables.trace import TraceRow

ReplayEvent = dict[str, Any]

_WATER_MG_PER_UL = 0.997  # weighed in air near 20 °C; it only centres the wide window for a delivery
_TYPES = {
    Level: "tare",
    Weighing: "measurement",
    TareVoided: "tare_voided",
    UnexpectedStep: "unexpected_step",
    VesselLifted: "vessel_lifted",
    VesselReturned: "vessel_returned",
}
_WATCH_S = 1.0


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "trace", metavar="TRACE.csv", help="columns time_s, mass_g and optionally stable; - is standard input"
    )
    add("--volume", required=True, type=quantity("ul"), help="of one delivery, such as 200ul")
    add("--readability", required=True, type=quantity("mg"), help="the balance's last digit, such as 0.01mg")
    add(
        "--weighing",
        choices=("add", "remove", "draw-return"),
        default="add",
        help="what a delivery does to the vessel (default: add); draw-return weighs both ways in turn",
    )
    add("--lifted", action="store_true", help="the vessel is filled away from the pan")
    add(
        "--min-settle",
        type=quantity("s", bare=True),
        default=0.0,
        metavar="SECONDS",
        help="count a level only once the pan has rested this long",
    )
    add(
        "--evaporation",
        type=_rate_mg_s,
        metavar="RATE",
        help="a stated loss, such as 5ug/s or 0.3mg/min, or 0 for none (default: from the resting levels)",
    )
    add("--json", action="store_true", help="print one event a line")
    add_table_options(parser)


def main(args: argparse.Namespace) -> int:
    if args.volume <= 0:
        raise InputError(f"--volume is {args.volume:g} µl; give the volume of one delivery, such as 200ul.")
    expectation = Expectation(
        target_mg=args.volume * _WATER_MG_PER_UL,
        direction="added" if args.weighing == "add" else "removed",
        hands_free=True,
        lifted=args.lifted,
        min_settle_s=args.min_settle,
        evaporation_mg_s=args.evaporation,
    )
    detector = Detector(args.readability)
    if expectation.target_mg < 10 * args.readability:
        raise InputError(
            f"{args.volume:g} µl is under ten digits of a balance that reads to {args.readability:g} mg, "
            "too few to tell a delivery from noise. Check the units of --volume and --readability."
        )
    rows = load_trace(args.trace, args)
    events = _events(rows, detector, expectation, alternate=args.weighing == "draw-return")
    if args.json:
        sys.stdout.writelines(json.dumps(event, allow_nan=False) + "\n" for event in events)
    else:
        _print_table(events, decimals(args.readability) + 1)
    return 0


def _rate_mg_s(text: str) -> float:
    mass, per, time = text.partition("/")
    try:
        if per:
            return parse_quantity(mass, "mg") / parse_quantity(f"1 {time}", "s")
        if parse_quantity(text, "mg", bare=True) == 0:
            return 0.0
    except InputError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r:.40} is not a rate; write it like 5ug/s or 0.3mg/min")


def _events(
    rows: Iterable[TraceRow], detector: Detector, expectation: Expectation, *, alternate: bool
) -> Iterator[ReplayEvent]:
    detector.expect(expectation)
    count, announced_mg, restless, watch_s, time_s, rested_s = 0, 0.0, False, -math.inf, 0.0, -math.inf
    for time_s, findings in _findings(rows, detector):
        for finding in findings:
            event = _event(finding, time_s)
            if isinstance(finding, Settled):
                event |= {"index": count, "announced_mg": announced_mg}
            elif isinstance(finding, Weighing):
                count, announced_mg = count + 1, finding.mass_mg
                event["index"] = count
                if alternate:
                    other: Direction = "added" if finding.direction == "removed" else "removed"
                    detector.expect(dataclasses.replace(expectation, direction=other))
            yield event
        if detector.at_rest:
            restless, rested_s = False, time_s
        elif not restless and time_s >= watch_s:
            watch_s = time_s + _WATCH_S
            if sentence := detector.restless:
                restless = True
                yield {"type": "restless", "decided_s": time_s, "sentence": sentence}
    if not restless and time_s > rested_s + _WATCH_S:
        sentence = "The recording ends before the pan has come to rest; a last delivery would be missing."
        yield {"type": "unfinished", "decided_s": time_s, "sentence": sentence}


def _findings(rows: Iterable[TraceRow], detector: Detector) -> Iterator[tuple[float, Sequence[Detection]]]:
    """What each reading brings, and at last what the end of the recording settles."""
    digits, time_s, last_g = DigitWatch(detector.readability_mg), 0.0, None
    for time_s, mass_g, stable in rows:
        if mass_g is None:
            continue
        if mass_g != last_g:
            detector.show_digit(digits.digit_mg(last_g := mass_g))
        yield time_s, detector.feed(Reading(time_s, mass_g, stable))
    detector.interrupt()
    yield time_s, detector.take_findings()


def _event(finding: Detection, decided_s: float) -> ReplayEvent:
    if isinstance(finding, Settled):
        keys = {"type": "measurement_settled", "cut_short": finding.cut_short}
        return _event(finding.weighing, decided_s) | keys
    names = (field.name for field in dataclasses.fields(finding) if field.name != "evidence")
    event = {"type": _TYPES[type(finding)], "decided_s": decided_s}
    event |= {"sentence": finding.sentence} if isinstance(finding, TareVoided) else {}
    return event | {"tare_g" if name == "mass_g" else name: getattr(finding, name) for name in names}


def _print_table(events: Iterable[ReplayEvent], places: int) -> None:
    """Prints the settled values row by row, in fixed columns, because a recording may hold thousands."""
    row = "{:>4} {:>9} {:<7} {:>13} {:>13} {:>10} {:>12} {:>8}".format
    masses_mg: dict[str, list[float]] = {}
    announced_s = 0.0
    for event in events:
        if event["type"] == "measurement":
            announced_s = event["decided_s"]
        elif event["type"] == "measurement_settled":
            if not masses_mg:
                print(row("#", "time s", "", "tare g", "gross g", "evap. mg", "mass mg", "u mg"))
            masses_mg.setdefault(event["direction"], []).append(event["mass_mg"])
            grams = (f"{event[key]:z.{places + 3}f}" for key in ("tare_g", "gross_g"))
            milligrams = (f"{event[key]:z.{places}f}" for key in ("evaporation_mg", "mass_mg", "u_mg"))
            remarks = (
                f"  in {event['parts']} parts" * (event["parts"] > 1) + "  not settled" * event["cut_short"]
            )
            print(
                row(event["index"], f"{announced_s:.1f}", event["direction"], *grams, *milligrams) + remarks
            )
        elif "sentence" in event:
            print(f"{'!':>4} {event['decided_s']:>9.1f} {event['sentence']}")
    if not masses_mg:
        print("No delivery found. If there are some, check --volume, --readability, --weighing and --lifted.")
        return
    print()
    for direction, masses in masses_mg.items():
        summary = f"{len(masses)} {direction}: mean {statistics.fmean(masses):.{places}f} mg"
        if len(masses) > 1:
            summary += f", standard deviation {statistics.stdev(masses):.{places}f} mg"
        print(summary)
