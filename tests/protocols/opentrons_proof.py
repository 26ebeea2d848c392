"""Loads the Opentrons export into Opentrons' own simulator. Run it with `make test-opentrons`.

That package needs an environment of its own, so `make test` does not collect this file.
"""

import json
import os
import subprocess

import pytest

from aliquot.protocols.curves import export_curve
from tests.metrology.robots import robot_result, short

WANTED_UL = [5, 35, 100, 180]
PROTOCOL = """
requirements = {"robotType": "Flex", "apiLevel": "2.24"}


def run(protocol):
    tips = protocol.load_labware("opentrons_flex_96_tiprack_200ul", "D2")
    plate = protocol.load_labware("nest_96_wellplate_2ml_deep", "D1")
    protocol.load_trash_bin("A3")
    pipette = protocol.load_instrument("flex_1channel_1000", "left", tip_racks=[tips])
    liquid_class = protocol.get_liquid_class("ethanol_80")  # it has corrections of its own to replace
    apply_correction(liquid_class, pipette, tips)
    liquid_class.get_for(pipette, tips).aspirate.retract.air_gap_by_volume.set_for_all_volumes(0)
    liquid_class.get_for(pipette, tips).dispense.retract.air_gap_by_volume.set_for_all_volumes(0)
    for volume in %s:
        pipette.transfer_with_liquid_class(liquid_class, volume, plate["A1"], plate["A2"])
"""


def test_the_simulator_commands_the_corrected_plunger_volumes(tmp_path):
    protocol, analysis = tmp_path / "protocol.py", tmp_path / "analysis.json"
    protocol.write_text(export_curve(robot_result(), "opentrons") + PROTOCOL % WANTED_UL, encoding="utf-8")
    command = [
        os.environ["OPENTRONS_PYTHON"],
        "-m",
        "opentrons.cli",
        "analyze",
        "--json-output",
        analysis,
        protocol,
    ]
    subprocess.run(command, check=True, env=os.environ | {"OT_API_CONFIG_DIR": str(tmp_path)})
    analysed = json.loads(analysis.read_text())
    assert analysed["errors"] == []
    drawn, given = (
        [each["params"] for each in analysed["commands"] if each["commandType"] == kind]
        for kind in ("aspirateInPlace", "dispenseInPlace")
    )
    plunger_ul = [each["volume"] + each["correctionVolume"] for each in drawn]
    assert [short(ul) for ul in plunger_ul] == pytest.approx(WANTED_UL, abs=0.002)
    # Each dispense ends with an empty tip and no correction, so the plunger gives back its whole stroke.
    assert [(each["volume"], each["correctionVolume"]) for each in given] == [(ul, 0) for ul in WANTED_UL]
