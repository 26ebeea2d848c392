import pytest

from aliquot.clients.dashboard.start_request import (
    FormError,
    fields_after,
    fields_of,
    method_of,
    read_volumes,
    scan_request,
    start_request,
)
from aliquot.metrology.errors import InputError
from aliquot.metrology.planning.specification import Device, RunSpec
from aliquot.protocols.mqtt.devices import DeviceSummary

PIPETTE = {"id": " P-1 ", "kind": "piston-pipette", "nominal": "100", "unit": "ul", "channels": "1"}


@pytest.mark.parametrize(
    ("typed", "unit", "volumes_ul"),
    [
        ("10 50 100", "ul", [10, 50, 100]),
        ("10, 50, 100,", "ul", [10, 50, 100]),
        ("0,5; 2,5;10", "ul", [0.5, 2.5, 10]),
        ("0,5", "ml", [500]),
        ("2,5, 5", "ml", [2500, 5000]),
        ("500 µl, 1 ml 2", "ml", [500, 1000, 2000]),
        ("", "ul", []),
    ],
)
def test_volumes_as_people_type_them(typed, unit, volumes_ul):
    assert read_volumes(typed, unit) == volumes_ul


@pytest.mark.parametrize("typed", ["10,50", "10,50,100", "1,000; 5", "ten", "5 mg"])
def test_volumes_that_could_be_misread_are_refused(typed):
    with pytest.raises(InputError):
        read_volumes(typed, "ul")


def test_the_least_that_a_run_needs():
    assert start_request(PIPETTE) == {
        "device": {
            "id": "P-1",
            "kind": "piston-pipette",
            "nominal_ul": 100,
            "variable": False,
            "channels": 1,
        },
        "mode": "auto",
        "auto_finish": False,
    }


def test_fields_that_the_kind_hides_are_not_sent():
    fields = {"kind": "flask", "unit": "ml", "class": "A", "channels": "8", "variable": True, "tips": "T"}
    request = start_request(PIPETTE | fields)
    assert request["device"] == {"id": "P-1", "kind": "flask", "nominal_ul": 100_000, "class": "A"}
    assert "tips" not in request


def test_glassware_gets_its_bore_inspection_and_delivery_time():
    fields = PIPETTE | {"bore": "13,5", "check_marks": "good", "check_strain": "bad", "delivery_time": "38"}
    burette, flask = (start_request(fields | {"kind": kind}) for kind in ("burette", "flask"))
    assert (burette["device"]["bore_mm"], burette["timing"]) == (13.5, {"delivery_s": 38})
    assert (flask["inspection"], flask.get("timing")) == ({"marks": True, "strain": False}, None)
    assert start_request(fields) == start_request(PIPETTE)
    with pytest.raises(FormError) as raised:
        start_request(fields | {"kind": "burette", "bore": "0", "delivery_time": "-1"})
    assert set(raised.value.mistakes) == {"bore", "delivery_time"}


def test_the_as_left_run_keeps_the_method_that_the_form_cannot_set():
    device = Device(id="D-1", kind="dispenser", nominal_ul=5000)
    oil = {"name": "oil", "density_kg_m3": 910, "density_slope_kg_m3_per_k": -0.6, "density_u_kg_m3": 1}
    found = RunSpec(device=device, liquid=oil, decision_rule="guard-band", reference_c=27, notes="Sticky")
    assert method_of(found) == {"liquid": oil, "decision_rule": "guard-band", "reference_c": 27}
    assert method_of(RunSpec(device=device)) == {}


def test_all_mistakes_come_at_once_by_their_fields():
    fields = {"id": "", "nominal": "1,000", "repeats": "0", "channels": "two", "volumes": "5 -1"}
    with pytest.raises(FormError) as raised:
        start_request(PIPETTE | fields | {"random": "200 %", "systematic": "1", "operator": "x" * 201})
    assert raised.value.mistakes == {
        "id": "fill this in",
        "nominal": '"1,000 µl" may be 1 or 1000; write the one that you mean',
        "channels": "write a whole number",
        "volumes": "should be greater than or equal to 0.001 µl",
        "repeats": "should be greater than or equal to 1",
        "operator": "should have at most 200 characters",
        "systematic": "add its unit: %, µl or ml",
        "random": "should be less than or equal to 100",
    }


@pytest.mark.parametrize(
    "keys",
    [
        {"kind": "burette", "nominal_ul": 25_000, "class": "AS", "division_ul": 50, "bore_mm": 9},
        {"kind": "pycnometer", "nominal_ul": 25_012.345, "gamma_ppm_per_k": 10},
        {"kind": "piston-pipette", "nominal_ul": 10, "variable": True, "minimum_ul": 0.5, "channels": 8},
    ],
)
def test_a_registered_device_goes_through_the_form_unchanged(keys):
    device = Device.model_validate({"id": "D-1", **keys})
    assert RunSpec.model_validate(start_request(fields_of(device), device)).device == device
    other = start_request(fields_of(device) | {"id": "D-2"}, device)["device"]
    assert "gamma_ppm_per_k" not in other  # the form does not show it, so it would go unseen


def test_the_as_left_run_is_judged_like_the_as_found_run():
    device = Device(id="D-1", kind="dispenser", nominal_ul=5000, variable=True)
    limits = {"systematic_pct": 0.5, "random_ul": 4, "percent_of": "nominal", "source": "Maker"}
    found = RunSpec(device=device, volumes_ul=(500, 5000), repeats=4, customer="Example Lab", limits=limits)
    left = start_request(fields_of(device) | fields_after(found), device)
    assert (left["stage"], left["volumes_ul"], left["repeats"]) == ("as-left", [500, 5000], 4)
    assert left["customer"] == "Example Lab"
    assert left["limits"] == {"systematic_ul": 25, "random_ul": 4, "source": "Maker"}


def summary_of(**keys):
    unset = (
        "interval_months",
        "interval_days",
        "calibrated",
        "verdict",
        "certificate_number",
        "due",
        "due_basis",
    )
    return DeviceSummary(
        device=Device(id="P-1", kind="piston-pipette", nominal_ul=100), **dict.fromkeys(unset), **keys
    )


@pytest.mark.parametrize(
    ("own", "sent"),
    [
        ({}, {"order": "7", "customer": "Clinic"}),
        ({"order": "7"}, {"order": "7", "customer": "Clinic"}),
        ({"order": "8"}, {"order": "8"}),  # never the customer of another order
        ({"order": "8", "customer": "School"}, {"order": "8", "customer": "School"}),
        ({"customer": "Clinic"}, {"order": "7", "customer": "Clinic"}),
        ({"customer": "School"}, {"customer": "School"}),
    ],
)
def test_a_scanned_devices_own_order_comes_before_the_remembered_one(own, sent):
    request = scan_request(summary_of(**own), {"operator": "T", "order": "7", "customer": "Clinic"}, None)
    assert request == {"device": {"id": "P-1"}, "mode": "auto", "operator": "T", **sent}


def test_a_scan_keeps_the_last_runs_limits_but_not_its_liquid_or_volumes():
    summary, limits = summary_of(), {"systematic_pct": 0.4}
    last = RunSpec(device=summary.device, limits=limits, liquid={"name": "DMSO"}, volumes_ul=[50])
    assert scan_request(summary, {}, last) == {"device": {"id": "P-1"}, "mode": "auto", "limits": limits}
    resized = last.model_copy(update={"device": summary.device.model_copy(update={"nominal_ul": 10})})
    assert "limits" not in scan_request(summary, {}, resized)


def test_a_liquid_handlers_run_goes_through_the_form_unchanged():
    run = RunSpec(
        device=Device(id="R-1", kind="liquid-handler", nominal_ul=300, channels=8),
        purpose="tuning",
        stage="as-left",
        volumes_ul=(5, 300),
        liquid={"name": "oil", "density_kg_m3": 910, "density_slope_kg_m3_per_k": -0.6, "density_u_kg_m3": 1},
        liquid_class={
            "name": "Jet",
            "tip": "300",
            "curve": [[0, 0], [5, 6.1], [300, 311]],
            "curves_by_channel": {2: [[0, 0], [5, 7]]},
        },
        limits={"by_volume": [{"volume_ul": 5, "systematic_pct": 5}], "random_pct": 2, "source": "Maker"},
        dispenses_per_aspiration=4,
        tips={"change_every": 1},
        auto_finish=False,
    )
    request = start_request(fields_of(run.device) | fields_after(run), run.device, method_of(run))
    assert RunSpec.model_validate(request) == run


def test_limits_by_volume_are_typed_with_or_without_either_limit():
    request = start_request(PIPETTE | {"by_volume": "10: 3 % / 1,5 %; 0.05 ml: 0.6 µl ;100 µl: / 0.3 µl;"})
    assert request["limits"] == {
        "by_volume": [
            {"volume_ul": 10, "systematic_pct": 3, "random_pct": 1.5},
            {"volume_ul": 50, "systematic_ul": 0.6},
            {"volume_ul": 100, "random_ul": 0.3},
        ]
    }


def test_what_is_typed_over_an_earlier_runs_limits_by_volume_counts():
    rows = [{"volume_ul": 500, "systematic_pct": 0.4}, {"volume_ul": 2500, "random_ul": 3}]
    limits = {"by_volume": rows, "systematic_pct": 0.5, "percent_of": "nominal", "source": "Maker"}
    run = RunSpec(device=Device(id="P-5", kind="piston-pipette", nominal_ul=5000), limits=limits)
    shown = fields_of(run.device) | fields_after(run)
    assert start_request(shown | {"systematic": "10 µl"}, run.device, method_of(run))["limits"] == {
        "systematic_ul": 10,
        "by_volume": [{"volume_ul": 500, "systematic_ul": 20}, rows[1]],
        "source": "Maker",
    }


@pytest.mark.parametrize(
    ("typed", "mistake"),
    [
        ({"curve": "5 6 7", "class_name": "Jet"}, "curve"),
        ({"curve": "5 6; 4 7", "class_name": "Jet"}, "curve"),
        ({"curve": "5 6"}, "class_name"),
        ({"by_volume": "10 3 % 1 %"}, "by_volume"),
        ({"by_volume": "10: 3"}, "by_volume"),
        ({"by_volume": "10: /"}, "by_volume"),
        ({"by_volume": "10: 3 % 1 %"}, "by_volume"),
        ({"by_volume": "10: 3 % / 1 % / 2 %"}, "by_volume"),
        ({"by_volume": "10: 3 %, 100: 1 %"}, "by_volume"),
        ({"by_volume": "10: 3 %; 0.01 ml: 1 %"}, "by_volume"),
        ({"by_volume": "10: -3 %"}, "by_volume"),
        ({"by_volume": "10: 3 %", "maker_limits": "gilson-pipetman-p100"}, "systematic"),
        ({"liquid": "oil", "density": "1,100"}, "density"),
        ({"liquid": "oil", "density": "1.1"}, "density"),  # in g/ml
    ],
)
def test_mistakes_in_a_robots_fields(typed, mistake):
    with pytest.raises(FormError) as raised:
        start_request(PIPETTE | {"kind": "liquid-handler"} | typed)
    assert set(raised.value.mistakes) == {mistake}
