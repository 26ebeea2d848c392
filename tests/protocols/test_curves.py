import csv
import json
import re

import pytest
from pylabrobot import resources
from pylabrobot.liquid_handling import LiquidHandler
from pylabrobot.liquid_handling.backends.hamilton.STAR_chatterbox import STARChatterboxBackend
from pylabrobot.liquid_handling.liquid_classes.hamilton import get_star_liquid_class

from aliquot.metrology.errors import InputError
from aliquot.protocols.curves import FORMATS, export_curve
from tests.metrology.robots import robot_result, short


def uneven(command_ul, channel):
    return short(command_ul) * (1 + channel / 100)


def loaded(text):
    namespace = {}
    exec(compile(text.encode(), "curve.py", "exec"), namespace)
    return namespace


@pytest.mark.parametrize(("form", "delimiter"), [("csv", ","), ("hamilton", "\t")])
def test_the_tables_hold_the_points(form, delimiter):
    result = robot_result(uneven, channels=2)
    _, *rows = csv.reader(export_curve(result, form).splitlines(), delimiter=delimiter)
    assert [[float(cell) for cell in row] for row in rows] == json.loads(export_curve(result, "json"))[
        "points"
    ]
    _, *rows = csv.reader(export_curve(result, form, each_channel=True).splitlines(), delimiter=delimiter)
    assert [row[0] for row in rows] == ["1"] * 8 + ["2"] * 8


def test_each_wanted_volume_is_in_one_tecan_band_that_corrects_it():
    bands = [
        {k: float(v) for k, v in row.items()}
        for row in csv.DictReader(export_curve(robot_result(), "tecan").splitlines())
    ]
    for wanted_ul in (5, 18.4, 100, 300):
        (band,) = (band for band in bands if band["from_ul"] <= wanted_ul < band["to_ul"])
        assert short(band["factor"] * wanted_ul + band["offset_ul"]) == pytest.approx(wanted_ul, abs=0.002)


@pytest.mark.parametrize("form", FORMATS)
def test_a_users_text_stays_text(form):
    text = export_curve(robot_result(name="coding: utf-7\nraise SystemExit\x1b[2J\r"), form)
    assert "\x1b" not in text
    if FORMATS[form].suffix == ".py":
        assert loaded(text)


def test_opentrons_has_no_curve_for_each_channel():
    with pytest.raises(InputError, match="one plunger"):
        export_curve(robot_result(channels=2), "opentrons", each_channel=True)


@pytest.mark.parametrize("each_channel", [False, True])
async def test_pylabrobots_star_back_end_commands_the_corrected_plunger_volumes(each_channel, caplog):
    caplog.set_level(1, "pylabrobot")  # the back end logs each firmware command
    delivers = uneven if each_channel else short
    corrected = loaded(export_curve(robot_result(delivers, 2), "pylabrobot", each_channel=each_channel))[
        "corrected"
    ]
    stock = get_star_liquid_class(
        tip_volume=300,
        is_core=False,
        is_tip=True,
        has_filter=True,
        liquid=resources.Liquid.WATER,
        jet=False,
        blow_out=False,
    )
    classes = [corrected(stock, channel) for channel in (1, 2)]
    handler = LiquidHandler(STARChatterboxBackend(), resources.STARLetDeck())
    tip_carrier, plate_carrier = resources.TIP_CAR_480_A00("tips"), resources.PLT_CAR_L5AC_A00("plates")
    tip_carrier[0] = tips = resources.hamilton_96_tiprack_300uL_filter("rack")
    plate_carrier[0] = plate = resources.cor_96_wellplate_360uL_Fb("plate")
    handler.deck.assign_child_resource(tip_carrier, rails=1)
    handler.deck.assign_child_resource(plate_carrier, rails=10)
    async with handler:
        await handler.pick_up_tips(tips["A1:B1"])
        for wanted_ul in (5, 35, 100, 250):
            caplog.clear()
            await handler.aspirate(plate["A1:B1"], [wanted_ul] * 2, hamilton_liquid_classes=classes)
            await handler.dispense(plate["A2:B2"], [wanted_ul] * 2, hamilton_liquid_classes=classes)
            for field in ("av", "dv"):  # the plunger volumes, in 0.1 µl
                tenths = re.search(rf"{field}(\d{{5}}) (\d{{5}})", caplog.text).groups()
                true_ul = [delivers(int(each) / 10, channel) for channel, each in enumerate(tenths, 1)]
                assert true_ul == pytest.approx([wanted_ul] * 2, abs=0.051)
