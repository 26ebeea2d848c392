import io
from xml.etree import ElementTree

import pytest
import xmlschema
from dsi_unit import DsiUnit

from aliquot.certificates import render
from aliquot.metrology.errors import InputError
from aliquot.metrology.result import Lab
from tests.certificates import samples
from tests.certificates.readers import NAMESPACES, dcc_values
from tests.certificates.samples import PIPETTE, result_of

IMPORTS = (
    "https://ptb.de/si/v2.2.1/SI_Format.xsd",
    "https://www.ptb.de/si/v2.2.1/qudt/quantitykind.xsd",
    "https://www.ptb.de/dcc/d-sig/xmldsig-core-schema.xsd",
)
ODD = " <a>&\x00\x1b\uffff Київ\n"
CASES = {
    "pair": lambda: samples.pair(repeats=2, customer="Clinic\nRoad 2", order="7", arrived=samples.MORNING),
    "student": lambda: [result_of(PIPETTE | {"channels": 2}, procedure="iso-8655-6", weighing="draw-return")],
    "flask": lambda: [result_of(samples.FLASK, readability_mg=1)],
    "invalid": lambda: [samples.invalid_result()],
    "nothing measured": lambda: [
        result_of(edit=lambda _: [], operator=None, context={"lab": Lab(), "instruments": ()})
    ],
    "no limits": lambda: [result_of(PIPETTE | {"kind": "syringe"}, repeats=2)],
    "odd text": lambda: [
        result_of(
            PIPETTE | {"id": ODD, "maker": ODD, "model": ODD},
            repeats=2,
            customer="\nRoad 2",
            operator=ODD,
            order=ODD,
        ).model_copy(update={"replaces": "2025/1 ", "correction_reason": ODD})
    ],
}


@pytest.fixture(scope="module")
def schema(shared):
    folder = shared / "dcc" / "schema"
    local = {url: (folder / url.rsplit("/", 1)[1]).as_uri() for url in IMPORTS}
    return xmlschema.XMLSchema(str(folder / "dcc.xsd"), uri_mapper=local, allow="local")


def texts(root, path):
    return [element.text for element in root.iterfind(path, NAMESPACES)]


# dsiunits takes \percent for the deprecated \per.
@pytest.mark.filterwarnings("ignore:The dsi string contains the token:DeprecationWarning")
@pytest.mark.parametrize("case", CASES)
def test_it_validates_and_has_d_si_units(schema, case):
    results = CASES[case]()
    approvals = [samples.approval(result) for result in results if case == "pair"]
    data = render(results, "dcc", language="de" if case == "flask" else "en", approvals=approvals)
    schema.validate(io.BytesIO(data), use_location_hints=False)
    root = ElementTree.fromstring(data)
    units = {*texts(root, ".//si:unit"), *texts(root, ".//si:unitXMLList")}
    assert units
    assert all(DsiUnit(unit).valid and not DsiUnit(unit).non_dsi_unit for unit in units)


def test_the_figures_come_back():
    result = result_of(volumes=[100.6, 100.9, 101, 101.1], context={"lab": Lab(country="DE")})
    root = ElementTree.fromstring(
        render([result], "dcc", language="de", approvals=[samples.approval(result)])
    )
    expected = {
        "basic_referenceValue": "100",
        "basic_measuredValue": "100.90",
        "basic_measurementError": "0.90",
        "basic_toleranceLimitLower": "-0.8",
        "aliquot_standardDeviation": "0.22",
        "basic_humidityRelativeMax": "52.6",
    }
    assert {key: dcc_values(root, key) for key in expected} == {k: [v] for k, v in expected.items()}
    assert dcc_values(root, "basic_measuredValue", "/si:expandedMU/*") == ["0.25", "2", "0.88"]
    assert dcc_values(root, "aliquot_singleVolumes", "/si:valueXMLList") == ["100.6 100.9 101 101.1"]
    assert dcc_values(root, "basic_measurementError", "/conformity") == ["fail"]
    assert dcc_values(root, "aliquot_standardDeviation", "/conformity") == ["pass"]
    assert texts(root, ".//statement/conformity") == ["fail"]
    assert texts(root, ".//coreData/*")[:4] == ["DE", "de", "de", "2026-0041"]
    assert texts(root, ".//issueDate") == ["2026-03-10"]


def test_glassware_is_in_millilitres():
    root = ElementTree.fromstring(
        render([result_of(samples.FLASK, volumes=[99_968], readability_mg=1)], "dcc")
    )
    assert dcc_values(root, "basic_measurementError", "si:real/*")[:2] == ["-0.032", r"\milli\litre"]


def test_an_invalid_run_states_no_conformity():
    root = ElementTree.fromstring(render([samples.invalid_result()], "dcc"))
    assert texts(root, ".//conformity") == []
    assert texts(root, ".//statement/valid") == ["false"]


@pytest.mark.parametrize(("simulated", "replaced_by"), [(True, {}), (False, {"2026-0041": "2026-0042"})])
def test_a_machine_can_tell_that_a_certificate_is_void(simulated, replaced_by):
    root = ElementTree.fromstring(render([result_of(simulated=simulated)], "dcc", replaced_by=replaced_by))
    assert texts(root, ".//statement[@refType='basic_conformity']/valid") == ["false"]


def test_a_correction_names_what_it_replaces():
    root = ElementTree.fromstring(render([result_of().model_copy(update={"replaces": "2026-0007"})], "dcc"))
    assert texts(root, ".//reportAmendedSubstituted/*") == ["substituted", "2026-0007"]


def test_no_date_is_made_up():
    undated = result_of(edit=lambda _: [], context={"started": None, "finished": None})
    with pytest.raises(InputError, match="--date"):
        render([undated], "dcc")
