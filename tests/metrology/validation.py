"""Write docs/validation.md: `python -m tests.metrology.validation`."""

import math
from pathlib import Path

from tests.metrology.published import DKD_BUDGETS, TABLES, dkd_r_8_1_point, examples

PAGE = Path(__file__).parents[2] / "docs" / "validation.md"

INTRODUCTION = """\
# Validation

This page compares Aliquot's arithmetic with published figures; no real balance is involved.
`python -m tests.metrology.validation` writes it, and the tests fail if a figure is out of tolerance.
They also check budgets against GTC, an independent implementation of the GUM.
"""
# The start of the names of the budget rows that each line combines.
GROUPS = {
    "Balance": ("balance", "resolution"),
    "Evaporation": ("evaporation",),
    "Room and densities": ("water", "air", "pressure", "humidity", "liquid"),
    "Air cushion": ("cushion",),
    "Handling": ("handling",),
    "Repeatability": ("repeatability",),
}
SUMMARISED = ("Check values of the formulas", "Handbook")


def _table(*lines):
    heading, *body = lines
    rows = [f"| {' | '.join(line)} |" for line in (heading, *body)]
    return "\n".join([rows[0], "|" + "---|" * len(heading), *rows[1:]]) + "\n"


def _budgets():
    budgets = [dkd_r_8_1_point(letter).budget for letter in DKD_BUDGETS]
    assert all(row.name.startswith(sum(GROUPS.values(), ())) for budget in budgets for row in budget)

    def combined(budget, starts):
        return f"{math.hypot(*(row.contribution_ul for row in budget if row.name.startswith(starts))):#.2g}"

    yield "Its three budgets are for a fixed (A), a variable (B) and a multichannel pipette (C).\n"
    yield _table(
        ("Standard uncertainty, µl", "A, 1000 µl", "B, 100 µl", "C, 10 µl"),
        *((name, *(combined(budget, starts) for budget in budgets)) for name, starts in GROUPS.items()),
    )


def _figure(figure):
    decimals = figure.decimals + (0 if figure.tolerance == 0 else 1)
    return figure.what, figure.expected, f"{figure.computed:.{decimals}f}"


def _printed_tables():
    deviations = {table: table.deviations() for table in TABLES}
    yield (
        f"## Printed tables\n\nAll {sum(map(len, deviations.values())):,} cells are recomputed. The printed "
        "corrections are `K1 = 1 − 1/(Z·Y)` with air at 1.2 kg/m³. ISO's text writes `Z − 1`, which misses "
        "its own table by up to 0.05 in 1000.\n"
    )
    yield _table(
        ("Table", "Largest deviation", "Tolerance"),
        *(
            (f"{t.source}: {t.what}, {t.unit}", f"{max(d):.2g}", f"{t.tolerance:g}")
            for t, d in deviations.items()
        ),
    )


def page():
    parts = [INTRODUCTION]
    for title, (figures, remark) in examples().items():
        if title not in SUMMARISED:
            parts += [f"## {title}\n", *(_budgets() if title == "DKD-R 8-1" else ())]
            parts += [_table(("Figure", "Expected", "Aliquot"), *map(_figure, figures)), f"{remark}\n"]
    count = sum(len(examples()[title][0]) for title in SUMMARISED)
    others = (
        f"## Other check values\n\n`tests/metrology/published.py` holds {count} more, for densities, "
        f"altitude, buoyancy and thermometers. {examples()['Handbook'][1]}\n"
    )
    return "\n".join([*parts, *_printed_tables(), others])


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
    print(f"Wrote {PAGE}")
