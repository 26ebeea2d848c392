"""Writes a correction curve in the form that each make of liquid handler takes."""

import json
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

from aliquot.metrology.adjustment import adjustment_for
from aliquot.metrology.curve import Curve, fit_channel_curves, fit_curve
from aliquot.metrology.errors import InputError
from aliquot.metrology.result import Result

_PYLABROBOT = '''

def corrected(stock, channel=None):
    """A copy of a HamiltonLiquidClass with this curve. Pass it to both aspirate and dispense."""
    return type(stock)(**{**stock.serialize(), "curve": CURVES[channel if None not in CURVES else None]})
'''
_OPENTRONS = '''

def apply_correction(liquid_class, pipette, tip_rack):
    """Replace the class's corrections. Only the ..._with_liquid_class commands use them."""
    properties = liquid_class.get_for(pipette, tip_rack)
    for action in (properties.aspirate, properties.dispense, properties.multi_dispense):
        if action is not None:
            action.correction_by_volume.clear_values()
            for volume, correction in CORRECTION_BY_VOLUME:
                action.correction_by_volume.set_for_volume(volume, correction)
'''


class CurveFormat(NamedTuple):
    """One way to write curves."""

    title: str
    suffix: str
    media_type: str
    write: Callable[[Result, Sequence[Curve]], str]


def export_curve(result: Result, form: str, *, each_channel: bool = False) -> str:
    """Fit the result's curve, or one for each channel, and write it in one of `FORMATS`."""
    return write_curves(result, fit_channel_curves(result) if each_channel else [fit_curve(result)], form)


def write_curves(result: Result, curves: Sequence[Curve], form: str) -> str:
    if form not in FORMATS:
        raise InputError(f"There is no curve format {form!r:.40}; use one of {', '.join(FORMATS)}.")
    return FORMATS[form].write(result, curves)


def warnings_of(curves: Sequence[Curve]) -> list[str]:
    """Each warning once, with its channel unless all curves have it."""
    shared = [text for text in curves[0].warnings if all(text in curve.warnings for curve in curves)]
    own = (f"Channel {c.channel}: {text}" for c in curves for text in c.warnings if text not in shared)
    return [*shared, *own]


def _subject(result: Result) -> dict[str, str]:
    """What the curve holds for. It does not carry over to another liquid, tip or mode."""
    request, liquid_class = result.request, result.request.liquid_class
    keys = {
        "device": result.device.id,
        "run_id": result.run_id,
        "liquid": result.method.conversion.liquid.name,
        "liquid_class": liquid_class and liquid_class.name,
        "tip": (liquid_class and liquid_class.tip) or (request.tips and request.tips.description),
        "mode": liquid_class and liquid_class.mode,
    }
    return {key: value for key, value in keys.items() if isinstance(value, str) and value}


def _subject_lines(result: Result) -> list[str]:
    """One printable line each, so that a user's text cannot end a comment or command a terminal."""
    lines = (f"{key.replace('_', ' ').capitalize()}: {value}" for key, value in _subject(result).items())
    return ["".join(char if char.isprintable() else "?" for char in line) for line in lines]


def _number(value: float) -> str:
    return f"{value:z.6f}".rstrip("0").rstrip(".")


def _table(
    curves: Sequence[Curve], head: str, rows_of: Callable[[Curve], Iterable[Sequence[float]]], separator: str
) -> str:
    lines = [head if curves[0].channel is None else f"channel{separator}{head}"]
    for curve in curves:
        channel = [] if curve.channel is None else [curve.channel]
        lines += [separator.join(map(_number, [*channel, *row])) for row in rows_of(curve)]
    return "\n".join([*lines, ""])


def _text(result: Result, curves: Sequence[Curve]) -> str:
    lines = _subject_lines(result)
    if adjustment := adjustment_for(result):
        lines += ["", adjustment.sentence]
    for curve in curves:
        lines += ["", "All channels" if curve.channel is None else f"Channel {curve.channel}"]
        heads = ("Wanted µl", "Measured µl", "Error %", "Command µl", "U %", "Channel %", "CV %")
        lines.append("".join(f"{head:>12}" for head in heads))
        for v in curve.volumes:
            cells = [f"{v.target_ul:g}", f"{v.mean_ul:.3f}", f"{v.error_pct:+z.2f}"]
            cells += [f"{curve.commanded_ul(v.target_ul):.3f}"]
            left = (v.expanded_pct, abs(v.worst_channel_pct), v.cv_pct)
            cells += ["–" if share is None else f"{share:.2f}" for share in left]
            lines.append("".join(f"{cell:>12}" for cell in cells))
    lines += [
        "",
        "The last three columns are the errors that are left with the curve: the uncertainty of",
        "the correction, the channel furthest from the mean, and the scatter of single deliveries.",
        *warnings_of(curves),
    ]
    return "\n".join([*lines, ""])


def _json(result: Result, curves: Sequence[Curve]) -> str:
    each = [curve.model_dump(mode="json") for curve in curves]
    adjustment = adjustment_for(result)
    document = {
        **_subject(result),
        **(each[0] if len(each) == 1 else {}),
        **({} if curves[0].channel is None else {"curves": each}),
        "adjustment": adjustment and adjustment.model_dump(mode="json"),
    }
    return json.dumps(document, indent=2) + "\n"


def _python_head(result: Result, curves: Sequence[Curve], units: str) -> str:
    # The first two lines are fixed, because Python reads a file's encoding from them.
    lines = ["A correction curve from Aliquot.", units, *_subject_lines(result), *warnings_of(curves)]
    return "".join(f"# {line}\n" for line in lines)


def _pylabrobot(result: Result, curves: Sequence[Curve]) -> str:
    head = _python_head(result, curves, "For each channel (from 1; None is all): wanted ul to commanded ul.")
    rows = "".join(f"    {curve.channel}: {dict(curve.points)},\n" for curve in curves)
    return f"{head}CURVES = {{\n{rows}}}\n{_PYLABROBOT}"


def _opentrons(result: Result, curves: Sequence[Curve]) -> str:
    if len(curves) > 1:
        raise InputError("An Opentrons pipette moves all channels with one plunger. Fit one curve for all.")
    head = _python_head(result, curves, "For an Opentrons Flex, API level 2.24: wanted ul, and ul to add.")
    pairs = [[wanted, round(commanded - wanted, 4)] for wanted, commanded in curves[0].points]
    return f"{head}CORRECTION_BY_VOLUME = {pairs}\n{_OPENTRONS}"


def _tecan_bands(curve: Curve) -> Iterable[Sequence[float]]:
    """Each segment as commanded = factor × wanted + offset. Tecan leaves out a band's upper bound."""
    for (x0, y0), (x1, y1) in pairwise(curve.points):
        factor = (y1 - y0) / (x1 - x0)
        yield x0, x1 + 0.01 * (x1 == curve.points[-1][0]), factor, y0 - factor * x0


def _csv(_: Result, curves: Sequence[Curve]) -> str:
    return _table(curves, "wanted_ul,commanded_ul", lambda curve: curve.points, ",")


def _hamilton(_: Result, curves: Sequence[Curve]) -> str:
    return _table(curves, "Target volume\tCorrected volume", lambda curve: curve.points, "\t")


def _tecan(_: Result, curves: Sequence[Curve]) -> str:
    return _table(curves, "from_ul,to_ul,factor,offset_ul", _tecan_bands, ",")


FORMATS = {
    "text": CurveFormat("Summary", ".txt", "text/plain", _text),
    "json": CurveFormat("JSON", ".json", "application/json", _json),
    "csv": CurveFormat("CSV", ".csv", "text/csv", _csv),
    "pylabrobot": CurveFormat("PyLabRobot", ".py", "text/x-python", _pylabrobot),
    "opentrons": CurveFormat("Opentrons Flex", ".py", "text/x-python", _opentrons),
    "hamilton": CurveFormat("Hamilton table", ".tsv", "text/tab-separated-values", _hamilton),
    "tecan": CurveFormat("Tecan factor and offset", ".csv", "text/csv", _tecan),
}
