"""A known run, written in any layout and saved in any way, gives the same weighings or a question."""

import random
from collections import defaultdict
from statistics import fmean, stdev

import pytest

from aliquot.metrology.environment import Environment
from aliquot.metrology.errors import InputError
from aliquot.protocols.tables.options import TableOptions
from aliquot.protocols.tables.weighings import Given, read_tests
from tests.protocols.tables.saving import SAVERS, Number

ROOM = Environment(water_c=21.3, air_c=21.6, humidity_pct=54, pressure_hpa=1007)
MASS = ["Mass ({})", "weight_{}", "Net weight [{}]", "Wägewert in {}", "Measured mass / {}"]
TARGET = ["Volume (µl)", "target_ul", "Sollvolumen [µl]", "Setting (uL)", "Test volume, µl"]
INDEX = ["No", "#", "Rep", "Messung", "Trial", ""]
SUMMARIES = {
    fmean: ["Mean", "Average:", "Mittelwert", "Mean (mg)"],
    stdev: ["SD", "Std. dev.", "Standardabweichung"],
    sum: ["Total", "Summe"],
    max: ["Max"],
}


class Writer:
    """Draws a run, and the words and habits of the lab that writes it down."""

    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        self.nominal_ul = rng.choice([10, 20, 200, 1000, 5000])
        self.decimals, count = (3 if self.nominal_ul < 100 else 2), rng.choice([3, 4, 5, 10])
        bias, cv = rng.choice([0.997, 0.997, 0.95, 1.03]), rng.choice([0.001, 0.01])
        self.run = {
            ul: [round(rng.gauss(ul * bias, ul * cv), self.decimals) for _ in range(count)]
            for ul in [self.nominal_ul // part for part in (1, 2, 10)][: rng.choice([1, 2, 3])]
        }
        if count > 4 and rng.random() < 0.2:  # a leak, which must stay
            self.run[self.nominal_ul][rng.randrange(1, count)] = round(self.nominal_ul * rng.choice([0, 0.4]))
        self.unit = rng.choice(["mg", "g"])
        self.mass, self.target = rng.choice(MASS).format(self.unit), rng.choice(TARGET)
        self.index, self.with_strays = rng.choice(INDEX), rng.random() < 0.5
        self.summaries = {rng.choice(SUMMARIES[f]): f for f in list(SUMMARIES)[: rng.randrange(5)]}

    def number(self, mg, more=0):
        in_g = self.unit == "g"
        return Number(mg / 1000 if in_g else mg, self.decimals + 3 * in_g + more)

    def table(self, headings, columns, summed=True):
        """Columns of masses with an index before them, stray columns after them, and summaries below."""
        rows = [[self.index, *headings, *["Error (%)", "Comment", "Lot"] * self.with_strays]]
        for n, masses in enumerate(zip(*columns, strict=True), 1):
            strays = [Number(self.rng.gauss(0, 1), 2), "slow" * (n == 2), "L-17"] * self.with_strays
            rows.append([Number(n, 0), *map(self.number, masses), *strays])
        for label, summary in self.summaries.items() if summed else ():
            rows.append([label, *(self.number(summary(column), 1) for column in columns)])
        return rows

    def long(self):
        rows = [[self.target, self.index or "n", self.mass, *["Volume found (µl)"] * self.with_strays]]
        for ul, masses in self.run.items():
            for n, mg in enumerate(masses, 1):
                found = [Number(mg * 1.0031, 2)] * self.with_strays
                rows.append([Number(ul, 0), Number(n, 0), self.number(mg), *found])
            rows += [["", label, self.number(f(masses), 1)] for label, f in self.summaries.items()]
        return {"Data": rows}

    def column_for_each_volume(self):
        return {"Data": self.table([f"{ul} µl ({self.unit})" for ul in self.run], list(self.run.values()))}

    def repeats_across(self):
        repeats = [f"Weight {n + 1} ({self.unit})" for n in range(len(self.run[self.nominal_ul]))]
        rows = [[self.target, *repeats, *self.summaries]]
        for ul, masses in self.run.items():
            summaries = (self.number(summary(masses), 1) for summary in self.summaries.values())
            rows.append([Number(ul, 0), *map(self.number, masses), *summaries])
        return {"Data": rows}

    def turned(self):
        return {"Data": [list(row) for row in zip(*self.repeats_across()["Data"], strict=True)]}

    def blocks(self):
        caption = self.rng.choice([lambda ul: [f"{ul} µl"], lambda ul: [self.target, Number(ul, 0)]])
        return [[caption(ul), *self.table([self.mass], [masses])] for ul, masses in self.run.items()]

    def stacked(self):
        return {"Data": [row for block in self.blocks() for row in (*block, [])]}

    def side_by_side(self):
        width = 6 if self.with_strays else 3
        lines = zip(*self.blocks(), strict=True)
        return {
            "Data": [[cell for row in line for cell in (*row, *[""] * (width - len(row)))] for line in lines]
        }

    def sheet_for_each_volume(self):
        return {f"{ul} µl": self.table([self.mass], [masses]) for ul, masses in self.run.items()}

    def running_totals(self):
        start = self.rng.choice([0, 8 * self.nominal_ul])
        totals = [[start + sum(masses[:n]) for n in range(len(masses) + 1)] for masses in self.run.values()]
        return {"Data": self.table([f"{ul} µl ({self.unit})" for ul in self.run], totals, summed=False)}

    def tare_and_gross(self):
        rows = [[self.target, f"Before ({self.unit})", f"After ({self.unit})"]]
        for ul, masses in self.run.items():
            for n, mg in enumerate(masses):
                tare = 9000 + sum(masses[:n])
                rows.append([Number(ul, 0), self.number(tare), self.number(tare + mg)])
        return {"Data": rows}


LAYOUTS = [
    *("long", "column_for_each_volume", "repeats_across", "turned", "stacked", "side_by_side"),
    *("sheet_for_each_volume", "running_totals", "tare_and_gross"),
]
SEEDS = range(12)


def read(data, nominal_ul):
    try:
        (test,) = read_tests(data, TableOptions(), Given({"device": {"nominal_ul": nominal_ul}}, ROOM))
    except InputError as error:
        return str(error)
    masses = defaultdict(list)
    for weighing in test.weighings:
        masses[weighing.target_ul].append(round(weighing.net_mg, 4))
    return dict(masses)


def outcomes(layout, seed):
    writer = Writer(f"{layout} {seed}")
    sheets = getattr(writer, layout)()
    if writer.rng.random() < 0.5:
        sheets = {name: [["Pipette check, spring"], [], *rows] for name, rows in sheets.items()}
    savers = [name for name in SAVERS if "Data" in sheets or name in ("xlsx", "xls", "ods")]
    chosen = writer.rng.sample(savers, 3)
    return writer.run, {name: read(SAVERS[name](sheets), writer.nominal_ul) for name in chosen}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_same_weighings_or_a_question(layout):
    questions = 0
    for seed in SEEDS:
        run, found = outcomes(layout, seed)
        for name, outcome in found.items():
            assert isinstance(outcome, str) or outcome == run, (seed, name)
        assert len({isinstance(outcome, str) for outcome in found.values()}) == 1, (seed, found)
        questions += isinstance(outcome, str)
    assert questions <= len(SEEDS) / 6


SCRAPS = [
    *(
        "",
        "",
        "",
        "0",
        "1",
        "2",
        "-1",
        "1,000",
        "99.7",
        "1e15",
        "n/a",
        "#N/A",
        "mg",
        "%",
        "A",
        "100 µl",
        "50 %",
    ),
    *(
        "Mean",
        "Max",
        "Tare",
        "Gross",
        "Mass (g)",
        "Volume",
        "Nominal",
        "Channel",
        "Time",
        "10:00",
        "2.3.2026",
    ),
    *(
        "Water",
        "Temp",
        "Density",
        "Loss",
        "As left",
        "Stage",
        "Pipette 3",
        "ID",
        "ethanol",
        "foo",
        "8-channel",
    ),
]


def damaged(seed):
    writer = Writer(seed)
    rng = writer.rng
    rows = [list(row) for rows in getattr(writer, rng.choice(LAYOUTS))().values() for row in rows]
    for _ in range(rng.choice([1, 3, 10])):
        row = rng.choice(rows[: rng.choice([1, 3, 99])])
        at = rng.randrange(len(row) + 1)
        row[at : at + rng.randrange(2)] = rng.choices(SCRAPS, k=rng.randrange(3))
        if rng.random() < 0.3:
            rows.insert(rng.randrange(len(rows)), rng.choices(SCRAPS, k=rng.randrange(4)))
    return SAVERS[rng.choice(["commas", "German Excel's CSV"])]({"Data": rows}), writer.nominal_ul


def test_a_damaged_table_gives_weighings_or_a_message():
    kinds = {type(read(*damaged(seed))) for seed in range(200)}
    assert kinds == {dict, str}
