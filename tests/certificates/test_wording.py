from string import Formatter

import pytest

from aliquot.certificates.wording import Words, vocabulary
from aliquot.metrology.evaluation.remarks import Deviation, deviation, note


def fields(template):
    return {name for _, name, _, _ in Formatter().parse(template) if name}


def test_german_has_every_word_and_asks_for_the_same_values():
    english, german = vocabulary("en"), vocabulary("de")
    for table, templates in english.items():
        assert german[table].keys() == templates.keys()
        for key, template in german[table].items():
            assert fields(template) == fields(templates[key]), key


@pytest.mark.parametrize(
    ("remark", "expected"),
    [
        (deviation("unexpected_step", mass_mg=3.25), "Ein Sprung von 3,25 mg auf der Waage"),
        (deviation("fewer_volumes", tested_ul="2.5", required_ul="0.25, 2.5"), "verlangt 0,25; 2,5 µl."),
        (
            deviation("instrument_overdue", instrument="v1.2", due="2026-01-31"),
            "v1.2 war am 31.01.2026 fällig",
        ),
        (deviation("criterion_failed", criterion="air_drift"), "„Drift der Lufttemperatur“"),
        (deviation("discarded", index=2, reason="at 1.5 {x}"), "Messung 2 wurde verworfen: at 1.5 {x}"),
        (note("entered", quantities="water, pressure"), "Flüssigkeitstemperatur, Luftdruck."),
        (note("volume_correction", correction_ul=-1.0), "von −1 µl"),
    ],
)
def test_a_remark_is_worded_from_its_code(remark, expected):
    assert expected in Words("de").remark(remark).replace("\u00a0", " ")


@pytest.mark.parametrize("language", ["en", "de"])
@pytest.mark.parametrize(
    ("code", "values"),
    [("from_a_later_release", {}), ("unexpected_step", {}), ("same_day", {"day": "Monday"})],
)
def test_a_remark_that_cannot_be_worded_keeps_its_text(language, code, values):
    assert Words(language).remark(Deviation(code=code, text="As {stored}.", values=values)) == "As {stored}."
