"""Runs and balance checks on a balance with a print key, and on one with no cable."""

import pytest

from aliquot.cli import main
from aliquot.instruments.status import Status
from tests.support.bench import BALANCE, PIPETTE, ClockedBench

FLASK = {"id": "F-1", "kind": "flask", "nominal_ul": 100_000, "class": "A", "material": "duran"}
WEIGHT = {"mass_g": 0.1}


class SmallLab(ClockedBench):
    def __init__(self, folder, **balance):
        super().__init__(folder, balances={"main": balance})
        self.unplugged.add("main")  # no stream of readings
        self.wait(12)

    def prints(self, *masses_g):
        for mass_g in masses_g:
            self.wait(5)
            self.bench.on_reading("main", self.now_s, mass_g, True)
        return self

    def masses_mg(self):
        return [event["mass_mg"] for event in self.events("measurement")]

    def uncounted_mg(self):
        return [event["step_mg"] for event in self.events("unexpected_step")]


def verified(lab, folder):
    yield lab
    lab.kill()
    assert main(["verify", str(folder / "state")]) == 0


@pytest.fixture
def printing(tmp_path):
    yield from verified(SmallLab(tmp_path, **BALANCE, print_key=True), tmp_path)


@pytest.fixture
def typing(tmp_path):
    yield from verified(SmallLab(tmp_path, protocol="manual", readability_mg=0.01), tmp_path)


@pytest.mark.parametrize(
    ("keys", "prints_g", "masses_mg", "uncounted_mg"),
    [
        ({}, [12, 12.09971, 12.19936], [99.71, 99.65], []),
        ({}, [12, 12.09971, 12.09969, 12.19936], [99.71, 99.67], []),  # printed again before a delivery
        ({}, [12, 12.09971, 0, 0.09965], [99.71, 99.65], []),  # the tare key, with its zero printed
        ({}, [12, 12.09971, 11, 11.09965], [99.71, 99.65], []),  # the vessel was emptied
        ({}, [12, 12.005, 12.06], [5, 55], []),  # a leak counts
        ({}, [12, 12.1994, 12.2991], [99.7], [199.4]),  # a print was forgotten
        ({}, [0.09971, 0.09965, 0.102], [], [102]),  # net masses, but the run was not told
        ({"weighing": "remove"}, [12, 11.90029, 0, -0.09965], [99.71, 99.65], []),
        ({"weighing": "draw-return"}, [0, -0.09971, 0], [99.71, 99.71], []),
        ({"net_readings": True}, [0.09971, 0, 0.09971, 0.1994], [99.71, 99.71], [199.4]),
        ({"net_readings": True, "weighing": "remove"}, [-0.09971, 0.09965], [99.71], [99.65]),
        ({"evaporation": {"method": "stated", "rate_mg_per_s": 0.002}}, [12, 12.0997], [99.71], []),
        ({"evaporation": {"method": "blank", "loss_mg": 0.02}}, [12, 12.0997], [99.72], []),
        ({"device": FLASK}, [60, 159.7, 61, 160.7], [99_700, 99_700], []),
    ],
)
def test_what_printed_weights_amount_to(printing, keys, prints_g, masses_mg, uncounted_mg):
    printing.start(3, **keys)
    printing.prints(*prints_g)
    assert (printing.masses_mg(), printing.uncounted_mg()) == (masses_mg, uncounted_mg)


@pytest.mark.parametrize(("net", "prints_g"), [(False, [0, 0.0499, 0.0998]), (True, [0.0499, 0.0498])])
def test_the_prompt_for_a_print_names_the_next_volume(printing, net, prints_g):
    printing.start(device=PIPETTE | {"variable": True}, volumes_ul=[50, 100], net_readings=net)
    assert "50 µl" in printing.prints(*prints_g[:-1]).run_state()["prompt"]
    prompt = printing.prints(prints_g[-1]).run_state()["prompt"]
    assert "100 µl" in prompt
    assert "print key" in prompt


def test_a_delivery_after_a_tare_key_whose_zero_was_not_printed_is_warned_of(printing):
    printing.start()
    assert "net_readings" in printing.prints(12, 0.09971).run_state()["warning"]
    assert printing.prints(0.19936).masses_mg() == [99.65]


def test_a_printed_run_is_not_typed_and_says_that_evaporation_was_not_corrected(printing):
    run_id = printing.start()
    assert (printing.run_state()["waiting_for"], printing.run_state()["tare_g"]) == ("print", None)
    assert printing.prints(12).run_state()["tare_g"] == 12
    printing.refused("tare", "bad_request")
    printing.refused("enter", "bad_request", mass_mg=99.7)
    result = printing.prints(12.09971, 12.19936).result(run_id)
    assert (result["verdict"], result["typed"], result["evaporation_method"]) == ("pass", False, "none")


@pytest.mark.parametrize(
    "mishap",
    [
        lambda lab: lab.wait(130),
        lambda lab: lab.bench.on_interruption("main", "the link to the balance was lost"),
    ],
)
def test_a_delivery_against_a_void_tare_is_on_record_and_not_counted(printing, mishap):
    printing.start()
    mishap(printing.prints(12))
    assert printing.run_state()["tare_g"] is None
    assert "void" in printing.run_state()["warning"]
    printing.prints(12.0997, 12.1994)
    assert (printing.masses_mg(), printing.uncounted_mg()) == ([99.7], [99.7])


def test_a_dropped_digit_is_warned_of_and_leaves_the_run_invalid(printing):
    run_id = printing.start()
    printing.bench.on_status("main", Status(online=True, coarse_step_mg=0.1))
    assert "too coarse" in printing.prints(92).run_state()["warning"]
    assert printing.prints(92.0997, 92.1994).result(run_id)["verdict"] == "invalid"


def test_a_net_mass_printed_twice_at_once_counts_once(printing):
    printing.start(net_readings=True)
    printing.prints(0.0997).wait(1).bench.on_reading("main", printing.now_s, 0.0997, True)
    assert printing.masses_mg() == [99.7]


def test_a_print_that_the_disk_refused_is_on_record(printing):
    printing.start()
    printing.prints(12).break_disk()
    printing.prints(12.0997).break_disk(False)
    printing.wait(10).prints(12.1994)
    assert (printing.masses_mg(), printing.uncounted_mg()) == ([99.7], [99.7])


def test_a_typed_run_outlives_a_restart_and_gets_a_number(typing):
    run_id = typing.start()
    assert typing.run_state()["waiting_for"] == "entry"
    first = typing.do("enter", "once", mass_mg=99.71)
    typing.restart()
    assert typing.wait(3).do("enter", "once", mass_mg=99.71) == first
    assert typing.do("enter", tare_g=12, gross_g=12.09965)["mass_mg"] == 99.65
    result = typing.result(run_id)
    assert (result["verdict"], result["typed"], result["evaporation_method"]) == ("pass", True, "none")
    assert result["certificate_number"]
    assert result["points"][0]["mean_ul"] == pytest.approx(100, abs=0.002)
    assert typing.do("get_evidence", run_id=run_id, index=1)["steps"][-1]["value"] == first["volume_ul"]
    typing.refused("enter", "no_run", mass_mg=99.7)


def test_a_slip_of_the_keyboard_is_refused_and_a_short_delivery_counts(typing):
    typing.start()
    for keys in ({"mass_mg": 997.1}, {"mass_mg": 0.0997}, {"tare_g": 12.0997, "gross_g": 12}):
        typing.refused("enter", "bad_request", **keys)
    assert "milligrams in place of grams" in typing.refused("enter", "bad_request", mass_mg=99_700)
    typing.do("enter", mass_mg=9.97)
    assert typing.masses_mg() == [9.97]
    assert "10 %" in typing.run_state()["warning"]
    typing.do("discard", index=1, reason="mistyped")
    assert typing.run_state()["warning"] is None


@pytest.mark.parametrize("evaporation", [{"method": "blank"}, {"method": "stated", "rate_mg_per_s": 0.001}])
def test_evaporation_that_needs_a_clock_is_refused(typing, evaporation):
    assert "loss_mg" in typing.refused("start", "bad_request", device=PIPETTE, evaporation=evaporation)


def test_a_typed_balance_check(typing):
    typing.do("check_balance", weight=WEIGHT, repeats=2)
    typing.do("enter", mass_mg=100.01)
    typing.do("enter", tare_g=0, gross_g=0.1)
    assert typing.events("balance_checked")[0]["check"]["readings_g"] == [0.10001, 0.1]


def test_a_printed_balance_check(printing):
    printing.do("check_balance", weight=WEIGHT, repeats=2)
    printing.prints(0, 0.10001, 0.00001, 0.10001)
    assert printing.events("balance_checked")[0]["check"]["readings_g"] == [0.10001, 0.1]
