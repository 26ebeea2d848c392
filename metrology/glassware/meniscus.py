"""The volume of a meniscus, and the correction for gas burettes that are tested otherwise than used."""

import math
import tomllib
from pathlib import Path

from aliquot.metrology.density import require
from aliquot.metrology.errors import InputError
from aliquot.metrology.traceability import correction_at


def meniscus_ul(bore_mm: float, setting_mm: float) -> float:
    """The error in volume when the meniscus is set `setting_mm` away from the mark."""
    return math.pi / 4 * bore_mm**2 * setting_mm


def gas_meniscus_correction_ul(
    bore_mm: float, sealing_liquid: str, test_liquid: str, line_width_mm: float = 0.0
) -> float:
    """What to add to the volume of a gas burette or tube tested upside down or with another liquid.

    The table's value is interpolated, and enlarged by the cylinder of bore and line width.
    """
    table = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
    corrections_ul = table["sealed_with"].get(sealing_liquid, {}).get(test_liquid)
    if corrections_ul is None:
        raise InputError(
            f"No meniscus correction is known for a device sealed with {sealing_liquid} and tested with "
            f"{test_liquid}. Test it with its sealing liquid or with water."
        )
    require("The bore", bore_mm, 0, 17, "mm", "The table of meniscus corrections ends there.")
    if bore_mm < table["bore_mm"][0]:
        return 0.0
    tabled_ul = correction_at(tuple(zip(table["bore_mm"], corrections_ul, strict=True)), bore_mm)
    return tabled_ul + math.copysign(meniscus_ul(bore_mm, line_width_mm), tabled_ul)
