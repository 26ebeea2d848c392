"""At which marks, and with which liquid, a piece of glassware is tested."""

import math
from typing import Literal

from aliquot.metrology.errors import InputError
from aliquot.metrology.planning.specification import Device, Lot

GRADUATED = ("graduated-pipette", "burette", "cylinder", "gas-burette", "gas-tube", "micro-azotometer")


_TO_CONTAIN = ("flask", "cylinder", "pycnometer", "gas-tube", "micro-azotometer")


def adjustment_of(device: Device) -> Literal["In", "Ex"]:
    """As the device states it, or else as is usual for its kind."""
    return device.adjustment or ("In" if device.kind in _TO_CONTAIN else "Ex")


def needs_mercury(device: Device) -> bool:
    small_in = device.is_glassware and adjustment_of(device) == "In" and device.nominal_ul < 20
    return device.kind == "micro-azotometer" or (small_in and device.kind.endswith("pipette"))


def lot_points(lot: Lot) -> int:
    """Five points for the first tenth of a lot; three for the rest, unless one of that tenth failed."""
    if lot.position > lot.size:
        raise InputError(f"lot.position is {lot.position} in a lot of {lot.size}. Count from 1 to its size.")
    return 5 if lot.sample_failed or lot.position <= math.ceil(lot.size / 10) else 3


def points_to_test(device: Device, lot: Lot | None = None) -> tuple[float, ...]:
    """Every mark of a device without a scale, or three or five marks spread over a scale, in µl.

    A scale gets five if it has more than 250 divisions or 250 mm, or if nothing is known of it.
    """
    nominal_ul, division_ul = device.nominal_ul, device.division_ul
    if device.marks_ul:
        return tuple(sorted(set(device.marks_ul)))
    if device.kind not in GRADUATED:
        return (nominal_ul,)
    if lot is not None:
        count = lot_points(lot)
    else:
        long = (
            division_ul is None
            or round(nominal_ul / division_ul) > 250
            or (device.scale_length_mm or 0) > 250
        )
        count = 5 if long else 3
    step_ul = division_ul or nominal_ul / 10
    marks = {float(f"{round(nominal_ul * i / count / step_ul) * step_ul:.12g}") for i in range(1, count)}
    return (*sorted(mark for mark in marks if 0 < mark < nominal_ul), nominal_ul)
