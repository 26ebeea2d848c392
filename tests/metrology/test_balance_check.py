import math

import pytest

from aliquot.metrology.balance_check import BalanceCheck, ReferenceWeight, check_balance
from aliquot.metrology.errors import InputError
from aliquot.metrology.planning.catalogue import Catalogue
from tests.metrology.runs import balance, spread

WEIGHT = ReferenceWeight(id="W-100", mass_g=0.100004, uncertainty_mg=0.005)


def check(error_mg=0.0, sd_mg=0.01, readability_mg=0.01, procedure="dkd-r-8-1", readings=None, **keys):
    readings = spread(WEIGHT.mass_g + error_mg / 1000, sd_mg / 1000, 10) if readings is None else readings
    return check_balance(
        WEIGHT, readings, balance(readability_mg), Catalogue.built_in().procedure(procedure), **keys
    )


def test_error_and_repeatability_against_the_procedure():
    found = check(-0.02)
    assert (found.error_mg, found.sd_mg, found.verdict) == (-0.02, 0.01, "pass")
    assert found.text == (
        "For 100.004 µl under dkd-r-8-1: error -0.02 mg (limit 0.05 mg), "
        "repeatability 0.01 mg (limit 0.025 mg), readability 0.01 mg (limit 0.01 mg)."
    )
    assert BalanceCheck.model_validate_json(found.model_dump_json(), strict=True) == found


def test_an_error_of_zero_has_no_sign():
    assert "error 0 mg" in check(readings=[WEIGHT.mass_g - 1e-15] * 10).text


@pytest.mark.parametrize(
    ("keys", "verdict"),
    [
        ({"error_mg": 0.048}, "conditional_pass"),
        ({"error_mg": -0.052}, "conditional_fail"),
        ({"error_mg": 0.06}, "fail"),
        ({"sd_mg": 0.03}, "fail"),
        ({"readability_mg": 0.1}, "fail"),
        ({"volume_ul": 10}, "fail"),
        ({"error_mg": 0.3, "volume_ul": 1000}, "pass"),
        ({"procedure": "ptb-21"}, "not_judged"),
        ({"procedure": "ptb-21", "device_limit_ul": 6, "sd_mg": 1.2, "error_mg": 1.9}, "pass"),
        ({"procedure": "ptb-21", "device_limit_ul": 6, "sd_mg": 1.3}, "fail"),
    ],
)
def test_verdicts(keys, verdict):
    assert check(**keys).verdict == verdict


@pytest.mark.parametrize("readings", [[], [0.1], [0.1] * 101, [0.1, math.nan]])
def test_unusable_readings_are_refused(readings):
    with pytest.raises(InputError):
        check(readings=readings)
