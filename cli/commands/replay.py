"""`aliquot replay`: finds the deliveries in a recording, as a hands-free run would."""

import argparse
import dataclasses
import json
import statistics
import sys
from collections.abc import Iterable, Iterator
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
    UnexpectedStep,
    VesselLifted,
    VesselReturned,
    Weighing,
)
from aliquot.metrology.weighing.figures import decimals
from aliquot.protocols.tables.quantities import parse_quantity
from aliquot.protocols.tables.trace import TraceRow

ReplayEvent = dict[str, Any]

_WATER_MG_PER_UL = 0.997  # weighed in air near 20 °C; it only centres the wide window for a delivery
_TYPES = {
    Level: "tare",
    Weighing: "measurement",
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
    count, restless, watch_s, time_s, rested_s = 0, False, float("-inf"), 0.0, None
    for time_s, mass_g, stable in rows:
        if mass_g is None:
            continue
        for finding in detector.feed(Reading(time_s, mass_g, stable)):
            event = _event(finding, time_s)
            if isinstance(finding, Weighing):
                count += 1
                event["index"] = count
                if alternate:
                    other: Direction = "added" if expectation.direction == "removed" else "removed"
                    expectation = dataclasses.replace(expectation, direction=other)
                    detector.expect(expectation)
            yield event
        if detector.at_rest:
            restless, rested_s = False, time_s
        elif not restless and time_s >= watch_s:
            watch_s = time_s + _WATCH_S
            if sentence := detector.restless:
                restless = True
                yield {"type": "restless", "decided_s": time_s, "sentence": sentence}
    if not restless and (rested_s is None or time_s > rested_s + _WATCH_S):
        sentence = "The recording ends before the pan has come to rest; a last delivery would be missing."
        yield {"type": "unfinished", "decided_s": time_s, "sentence": sentence}


def _event(finding: Detection, decided_s: float) -> ReplayEvent:
    names = (field.name for field in dataclasses.fields(finding) if field.name != "evidence")
    event = {"type": _TYPES[type(finding)], "decided_s": decided_s}
    return event | {"tare_g" if name == "mass_g" else name: getattr(finding, name) for name in names}


def _print_table(events: Iterable[ReplayEvent], places: int) -> None:
    """Row by row in fixed columns: a recording may hold thousands."""
    row = "{:>4} {:>9} {:<7} {:>13} {:>13} {:>10} {:>12} {:>8}".format
    masses_mg: dict[str, list[float]] = {}
    for event in events:
        at_s = f"{event['decided_s']:.1f}"
        if event["type"] == "measurement":
            if not masses_mg:
                print(row("#", "time s", "", "tare g", "gross g", "evap. mg", "mass mg", "u mg"))
            masses_mg.setdefault(event["direction"], []).append(event["mass_mg"])
            grams = (f"{event[key]:.{places + 3}f}" for key in ("tare_g", "gross_g"))
            milligrams = (f"{event[key]:z.{places}f}" for key in ("evaporation_mg", "mass_mg", "u_mg"))
            print(row(event["index"], at_s, event["direction"], *grams, *milligrams))
        elif "sentence" in event:
            print(f"{'!':>4} {at_s:>9} {event['sentence']}")
    if not masses_mg:
        print("No delivery found. If there are some, check --volume, --readability, --weighing and --lifted.")
        return
    print()
    for direction, masses in masses_mg.items():
        summary = f"{len(masses)} {direction}: mean {statistics.fmean(masses):.{places}f} mg"
        if len(masses) > 1:
            summary += f", standard deviation {statistics.stdev(masses):.{places}f} mg"
        print(summary)
