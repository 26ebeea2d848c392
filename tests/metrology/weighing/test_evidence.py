import json
import math

import pytest

from aliquot.metrology.errors import InputError
from aliquot.metrology.weighing import Expectation, Reading, Weighing, reweigh, weigh_readings
from tests.support.weighing import Scale

# As journals hold it. What this gives must never change.
STORED = {
    "method": "rest-means/1",
    "direction": "added",
    "readability_mg": 0.01,
    "tare": {"readings": [[0, 12.0, True], [1, 12.00001, True], [2, 12.00002, None]], "noise_mg": 0},
    "gross": {"readings": [[10, 12.1, False], [11, 12.1, True], [12, 12.1, True]], "noise_mg": 0.03},
    "evaporation": {"method": "levels", "mg_s": 0.005, "u_mg_s": 0.001, "mg": 0.0},
    "u_settling_mg": 0.006,
    "decided_s": 12,
}


def test_stored_evidence_gives_the_figures_worked_by_hand():
    weighing = reweigh(STORED)
    assert (weighing.tare_g, weighing.gross_g, weighing.tare_s, weighing.gross_s) == (12.00001, 12.1, 1, 11)
    assert (weighing.evaporation_mg, weighing.mass_mg) == (0.05, 100.04)
    # The tare's rounding, the gross's noise over three readings, settling, and the rate over 10 s.
    expected_mg = math.hypot(0.01 / math.sqrt(12), 0.03 / math.sqrt(3), 0.006, 0.01)
    assert weighing.u_mg == pytest.approx(expected_mg, abs=1e-7)


@pytest.mark.parametrize("loss", [{}, {"evaporation_mg": 0.03}, {"evaporation_mg_s": 0.002}])
def test_evidence_is_small_and_gives_the_same_weighing_after_json(loss):
    scale = Scale("open-vessel", rate_hz=200).hands_free(min_settle_s=20, rest_s=25, **loss)
    scale.deliver(100, rest_s=25)
    (weighing,) = scale.found(Weighing)
    text = json.dumps(weighing.evidence, allow_nan=False)
    assert len(text) < 8000
    assert reweigh(json.loads(text)) == weighing
    change_mg = (weighing.gross_g - weighing.tare_g) * 1000
    assert weighing.mass_mg == pytest.approx(change_mg + weighing.evaporation_mg, abs=1e-6)


def test_creep_is_added_to_the_gross():
    weighing = reweigh({**STORED, "creep_mg": 0.02})
    assert (weighing.gross_g, weighing.creep_mg, weighing.mass_mg) == (12.10002, 0.02, 100.06)


def test_an_altered_reading_shows():
    altered = {**STORED, "gross": {**STORED["gross"], "readings": [[11, 12.2, True]]}}
    assert reweigh(altered).mass_mg == 200.04


@pytest.mark.parametrize(
    ("evidence", "cause"),
    [
        ({**STORED, "method": "rest-means/3"}, "later one"),
        ([], "names the method None"),
        ({"method": "rest-means/1"}, "damaged"),
        ({**STORED, "tare": {"readings": [], "noise_mg": 0}}, "damaged"),
        ({**STORED, "tare": {"readings": [[0, "12", True]], "noise_mg": 0}}, "damaged"),
        ({**STORED, "readability_mg": 0}, "damaged"),
        ({**STORED, "u_settling_mg": math.nan}, "damaged"),
    ],
)
def test_evidence_that_cannot_be_used_says_why(evidence, cause):
    with pytest.raises(InputError, match=cause):
        reweigh(evidence)


def test_the_second_method_adds_the_tare_key_back_as_worked_by_hand():
    tare = {"readings": [[0, 12.0, True], [1, 0.0, True]], "noise_mg": 0, "readability_mg": 0.01}
    gross = {"readings": [[10, 0.1, True], [11, 0.1, True]], "noise_mg": 0, "readability_mg": 0.1}
    keys = {"keys": [[0.5, 12.0, 0.02]], "drift_mg_s": 0.0, "parts": 2}
    weighing = reweigh({**STORED, "method": "rest-means/2", "tare": tare, "gross": gross, **keys})
    assert (weighing.tare_g, weighing.gross_g, weighing.mass_mg, weighing.parts) == (0, 0.1, 100.05, 2)
    # Each level's rounding, settling, the key for half of the tare's readings, and the rate over 10 s.
    expected_mg = math.hypot(0.01 / math.sqrt(12), 0.1 / math.sqrt(12), 0.006, 0.01, 0.01)
    assert weighing.u_mg == pytest.approx(expected_mg, abs=1e-7)


@pytest.mark.parametrize(
    ("tare", "gross_g", "more", "mass_mg"),
    [
        (Reading(0, 12), 12.1, {}, 100),
        (Reading(0, 12), 12.1, {"evaporation_mg_s": 0.01}, 100.1),
        (None, 0.1, {"evaporation_mg": 0.2}, 100.2),
        (None, 0.1, {"evaporation_mg": 0.2, "direction": "removed"}, 99.8),
    ],
)
def test_single_readings_take_only_a_stated_evaporation(tare, gross_g, more, mass_mg):
    weighing = weigh_readings(Expectation(100, **more), 0.01, tare, Reading(10, gross_g))
    assert weighing.mass_mg == mass_mg
    assert reweigh(json.loads(json.dumps(weighing.evidence))) == weighing
