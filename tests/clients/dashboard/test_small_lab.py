"""The dashboard in Chromium for a bench with no cable and no sensors. Typed weighings need no waiting."""

import json
import re
from contextlib import contextmanager

import pytest

from tests.certificates.readers import pdf_pages
from tests.support.browser import (
    TABLET,
    UPRIGHT,
    choose,
    confirm,
    connected,
    download,
    expect,
    fill,
    fits_the_screen,
    press,
    scan,
    tab,
    upload,
    visit,
)
from tests.support.live import LiveBench

pytestmark = pytest.mark.timeout(240)

ROOM = {"air_c": 21.5, "water_c": 21.4, "humidity_pct": 50, "pressure_hpa": 1005}
PIPETTE = {"id": "P-0418", "kind": "piston-pipette", "nominal_ul": 200, "variable": True}


@contextmanager
def typed_bench(folder, broker, name, **bench):
    with LiveBench(folder, broker=broker, id=name, start=False, sensors=()) as live:
        live.config["balances"] = {"main": {"protocol": "manual", "readability_mg": 0.01}}
        live.config["room"] = {"min_history_s": 0}
        live.config["bench"] |= bench
        live.start(wait="online")
        yield live


def type_masses(page, *masses_g):
    for mass_g in masses_g:
        count = page.locator(".cue .count").inner_text()
        expect(page.get_by_label("Mass in g")).to_be_focused()
        page.keyboard.type(f"{mass_g}\n")
        expect(page.locator(".cue .count")).not_to_have_text(count)


def test_the_check_the_room_a_forgotten_dial_and_a_correction(browser, broker, dashboard, tmp_path):
    with (
        typed_bench(tmp_path, broker, "small", balance_check_valid_h=24) as live,
        tab(browser, dashboard.url) as page,
    ):
        live.ask("register_devices", devices=[{"device": PIPETTE}])
        check = visit(page, "/bench/small").get_by_role("link", name="Check the balance")
        expect(check).to_have_attribute("href", "/bench/small/check?balance=main")
        scan(page, "P-0418")
        fill(
            page,
            **{"Air in °C": "21,5", "Water in °C": "21.4", "Humidity in %": "50", "Pressure in hPa": "1005"},
        )
        fill(page, Pressure_in_hPa="100500")
        page.keyboard.press("Enter")
        expect(page.get_by_role("dialog").get_by_role("alert")).to_have_text("Give 500 to 1100 hPa")
        fill(page, Pressure_in_hPa="1005")
        page.keyboard.press("Enter")
        press(page.get_by_role("dialog"), "Check the balance")
        page.wait_for_url("**/check*")
        fill(connected(page), Mass_of_the_weight_in_g="0.2", Loadings="2")
        press(page, "Start the check")
        page.wait_for_url("**/bench/small?*")
        expect(connected(page).locator(".cue .count")).to_have_text("0 of 2")
        type_masses(page, "0.20001", "0.20000")
        expect(page.get_by_text("Check holds until")).to_be_visible()
        expect(visit(page, "/bench/small/check").get_by_label("Mass of the weight in g")).to_have_value("0.2")
        expect(page.locator(".halves svg")).to_have_count(2)

        expect(visit(page, "/bench/small/start?device=P-0418").get_by_label("Nominal volume")).to_have_value(
            "200"
        )
        fill(page, Device_id="p-0418")
        page.keyboard.press("Enter")
        expect(page.get_by_label("Nominal volume")).to_have_value("")  # not the last pipette's size
        press(page, "P-0418: 200 µl piston pipette, variable")
        fill(page, Test_volumes="100 200", Repeats="2", Customer="Exampel Clinic")
        press(page, "Start")
        page.wait_for_url("**/bench/small?*")
        expect(connected(page).locator(".cue .count")).to_have_text("0 of 4")
        type_masses(page, "0.09980", "0.09975", "0.09979")
        expect(page.locator(".cue.bad")).to_contain_text("check the volume setting")
        assert live.latest("run/main")["done"] == 3  # it still counts
        page.keyboard.press("F2")
        expect(page.locator(".cue.good")).to_contain_text("2 of 4")
        assert live.seen("request/discard")[-1]["reason"] == "Wrong volume set"
        live.ask("set_environment", humidity_pct=None)  # as when it lapses
        fill(page, **{"Humidity in %": "51"})
        confirm(page, "Save")
        type_masses(page, "0.1995", "0.1996")
        expect(page.locator(".prompt")).to_have_text("P-0418: pass")

        press(page, "Details")
        page.wait_for_url("**/run?*")
        press(connected(page), "Correct")
        fill(page, Customer="Example Clinic", Reason="Misspelt", Corrected_by="Technician 2")
        confirm(page, "Correct")
        expect(page.get_by_text("This certificate replaces")).to_be_visible()
        (printed,) = pdf_pages(download(page, "Certificate")[1])
        assert "Example Clinic" in printed
        fill(visit(page, "/bench/small/runs"), Search="p-04 CLINIC")
        page.get_by_text("Not yet approved").click()
        press(page, "Approve this one")
        fill(page, Approved_by="Approver 1")
        confirm(page, "Approve")
        expect(page.get_by_text("No run matches.")).to_be_visible()


def test_a_weighing_in_an_unfit_room_holds_the_finish(browser, broker, dashboard, tmp_path):
    with typed_bench(tmp_path, broker, "damp") as live, tab(browser, dashboard.url) as page:
        live.ask("set_environment", **ROOM)
        live.ask("start", device=PIPETTE, volumes_ul=[200], repeats=2, auto_finish=False)
        live.ask("enter", mass_mg=199.5)
        live.ask("set_environment", water_c=25)
        expect(visit(page, "/bench/damp").locator(".cue.bad")).to_contain_text("wait for the room")
        live.ask("enter", mass_mg=199.5)
        expect(page.get_by_role("alert").filter(has_text="out of limits at no. 2")).to_contain_text(
            "Discard it"
        )
        press(page, "Abort")
        press(page.get_by_role("dialog"), "Abort")
        expect(page.get_by_role("dialog").get_by_role("alert")).to_contain_text("denie")
        confirm(page, "Cancel")
        press(page, "Finish")
        press(page, "Agreed with the customer")
        confirm(page, "Finish")
        expect(page.locator(".prompt")).to_have_text("P-0418: pass")
        assert live.ask("get_run")["result"]["finish_override"]["waives"] == ["water_air_difference"]


def test_a_robot_is_tuned_and_a_table_is_put_on_record(browser, broker, dashboard, tmp_path):
    with typed_bench(tmp_path, broker, "robot") as live, tab(browser, dashboard.url, UPRIGHT) as page:
        live.ask("set_environment", **ROOM)
        choose(visit(page, "/bench/robot/start"), "Kind", "Liquid handler")
        fill(page, Device_id="R-1", Nominal_volume="300", Channels="2", Test_volumes="50 200", Repeats="2")
        fill(page, Name_of_the_class="DMSO jet")
        choose(page, "Purpose", "Tuning")
        choose(page, "Liquid", "DMSO")
        press(page, "Start")
        page.wait_for_url("**/bench/robot?*")
        for mass_mg in (52.2, 52.3, 52.8, 52.7, 211, 211.2, 213, 213.1):
            live.ask("enter", mass_mg=mass_mg)
        expect(connected(page).locator(".cue .count")).to_have_text("8 weighed")
        expect(page.locator(".well")).to_have_count(2)
        assert fits_the_screen(page)
        press(page, "Finish")
        confirm(page, "Finish")
        press(page, "Details")
        page.wait_for_url("**/run?*")
        press(connected(page), "Download the curve")
        points = json.loads(download(page, "JSON")[1])["points"]
        low = live.ask("get_run")["result"]["volumes"][0]
        assert points[:2] == [[0, 0], pytest.approx([low["mean_ul"], 50], rel=1e-4)]
        press(page, "Measure again with this curve")
        page.wait_for_url("**/start?*")
        expect(connected(page).get_by_label("Name of the class")).to_have_value("DMSO jet")
        press(page, "Start")
        page.wait_for_url("**/bench/robot?*")
        request = live.ask("get_run")["request"]
        assert request["liquid"]["name"] == "DMSO"
        assert request["liquid_class"]["curve"] == [pytest.approx(point, rel=1e-4) for point in points]

        visit(page, "/bench/robot/import?kind=weighings")
        fill(page, Device_id="P-7", Nominal_volume="100", Date="2026-03-09")
        fill(
            page,
            **{"Air in °C": "21.5", "Water in °C": "21.4", "Humidity in %": "50", "Pressure in hPa": "1005"},
        )
        choose(page, "Kind", "Piston pipette")
        upload(page, "p7.csv", "Mass [mg]\n99.8\n99.7\n99.9\n")
        expect(page.get_by_role("row").filter(has_text="P-7")).to_contain_text("99.8; 99.7; 99.9")
        press(page, "Put 1 result on record")
        expect(page.get_by_role("link", name="P-7: certificate")).to_be_visible()
        (run,) = live.ask("list_runs", device_id="P-7")["runs"]
        assert (run["typed"], run["verdict"]) == (True, "pass")
        assert fits_the_screen(page)


def test_a_box_of_flasks_and_the_mean_of_two_tests(browser, broker, dashboard, tmp_path):
    def flask(volume_ul):
        press(page, "All in order")
        press(page, "Start")
        page.wait_for_url("**/bench/box?*")
        press(connected(page), "Tare and gross")
        fill(page, Tare_in_g="20", Gross_in_g=f"{20 + volume_ul / 1003.17:.5f}")
        page.keyboard.press("Enter")
        expect(page.locator(".cue")).to_contain_text("All weighed")
        page.keyboard.press("F8")
        expect(page.locator(".cue")).to_contain_text("Finished")
        return live.ask("get_run")["result"]

    def next_device(device_id, like=None):
        scan(page, device_id)
        if like:
            press(page, f"It is like {like}")
        page.wait_for_url("**/start*")
        expect(connected(page).get_by_label("Device id")).to_have_value(device_id)
        expect(page.get_by_label("Class", exact=True)).to_have_value("A")
        expect(page.get_by_label("Operator")).to_have_value("Technician 2")

    first = {"id": "F-1", "kind": "flask", "nominal_ul": 10_000, "class": "A", "serial_number": "S1"}
    with typed_bench(tmp_path, broker, "box") as live, tab(browser, dashboard.url, TABLET) as page:
        live.ask("set_environment", **ROOM)
        live.ask("register_devices", devices=[{"device": first}])
        expect(visit(page, "/bench/box/start?device=F-1").get_by_label("Class", exact=True)).to_have_value(
            "A"
        )
        fill(page, Operator="Technician 2", Order="26-7")
        inspection = flask(10_010)["request"]["inspection"]
        assert all(inspection[key] for key in ("material", "marks", "strain"))

        next_device("F-2", like="F-1")
        fill(page, Nominal_volume="5", Test_volumes="5")
        request = flask(5000)["request"]
        assert (request["device"]["class"], request["device"].get("serial_number")) == ("A", None)
        assert (request["device"]["nominal_ul"], request["order"]) == (5000, "26-7")

        next_device("F-1")  # registered, and of another size
        second = flask(10_020)
        assert second["device"].items() >= first.items()
        assert [point["target_ul"] for point in second["points"]] == [10_000]

        name, pdf = download(visit(page, "/bench/box/device?id=F-1"), "PDF of the mean")
        assert name.startswith("mean_")
        assert re.search(r"10\.01[45]\d* ml ±", " ".join(pdf_pages(pdf)))


def test_a_density_is_measured_and_used_and_a_run_loses_its_balance(browser, broker, dashboard, tmp_path):
    with typed_bench(tmp_path, broker, "dense") as live, tab(browser, dashboard.url) as page:
        live.ask("set_environment", **ROOM)
        choose(visit(page, "/bench/dense/start"), "Kind", "Pycnometer")
        fill(page, Device_id="PY-1", Nominal_volume="25 ml", Sample="Buffer 7")
        press(page, "Start")
        page.wait_for_url("**/bench/dense?*")
        expect(connected(page).locator(".cue .count")).to_have_text("0 of 6")
        for mass_mg in (24921, 24921.2, 24920.9, 26168, 26168.2, 26167.9):
            live.ask("enter", mass_mg=mass_mg)
        expect(page.locator(".cue .count")).to_have_text("6 of 6")
        expect(page.get_by_role("cell", name="Sample", exact=True)).to_have_count(4)
        expect(page.get_by_role("cell", name="Water", exact=True)).to_have_count(4)
        page.keyboard.press("F8")
        expect(page.locator(".prompt")).to_have_text("PY-1: finished")
        expect(page.locator(".stage")).to_contain_text(re.compile(r"1047\.\d\d ± 0\.\d\d kg"))
        press(page, "Details")
        page.wait_for_url("**/run?*")
        press(connected(page), "Use this liquid in a run")
        page.wait_for_url("**/start?*")
        expect(connected(page).get_by_label("Density in kg/m³", exact=True)).to_have_value(
            re.compile(r"1047\.")
        )
        fill(page, Device_id="P-9", Nominal_volume="1000", Repeats="2")
        page.get_by_text("Procedure, limits, density").click()
        choose(page, "Or a maker's limits", "gilson-pipetman-p1000")
        press(page, "Start")
        page.wait_for_url("**/bench/dense?*")
        for mass_mg in (1047, 1047.2):
            run_id = live.ask("enter", mass_mg=mass_mg)["run_id"]
        page.goto("about:blank")  # or Live would finish the run

        live.stop()
        live.config["balances"] = {"other": live.config["balances"]["main"]}
        live.start(wait="online")
        expect(visit(page, "/bench/dense").get_by_text("no longer in the config")).to_be_visible()
        press(page, "Finish")
        confirm(page, "Finish")
        expect(page.get_by_text("no longer in the config")).to_have_count(0)
        (point,) = live.ask("get_run", run_id=run_id)["result"]["points"]
        assert (point["mean_ul"], point["verdict"]) == (pytest.approx(1000.4, abs=0.3), "pass")
        assert (point["systematic_limit_ul"], point["random_limit_ul"]) == (8, None)  # the maker's
