"""An order of five pipettes in Chromium, from the customer's list to the signed ZIP.

Two balances work in turn, because the last value of each run takes ten seconds to settle.
"""

import csv
import io
import json
import subprocess
import sys
import zipfile

import pytest

from tests.certificates.readers import pdf_pages
from tests.support.browser import (
    choose,
    confirm,
    connected,
    download,
    expect,
    fill,
    press,
    scan,
    scan_wherever_the_focus_is,
    tab,
    upload,
    visit,
)
from tests.support.live import LiveBench

pytestmark = pytest.mark.timeout(400)

SIZES_UL = {"P-1": 100, "P-2": 200, "P-3": 100, "P-4": 1000, "P-5": 500}
LIST = "Tag;Kind;Nominal [µl]\n" + "".join(f"{name};piston pipette;{ul}\n" for name, ul in SIZES_UL.items())
APPROVER, PASSWORD = "Approver 1", "under the bench mat"

# Each tab's own storage, which outlasts a reload on a busy machine.
NOTE_CLICKS_AND_SOUNDS = """
    window.noted = key => JSON.parse(sessionStorage[key] ?? "[]")
    const note = (key, value) => sessionStorage[key] = JSON.stringify([...noted(key), value])
    addEventListener("click", event => note("clicks", event.target.textContent), true)
    addEventListener("DOMContentLoaded", () => {
        const play = aliquot.play
        aliquot.play = sound => { note("sounds", sound); play(sound) }
    })
"""


def aliquot(*words):
    return subprocess.run([sys.executable, "-m", "aliquot.daemon", *words], capture_output=True, text=True)


def weigh(page, live, device_id, error_pct=0.1):
    """Two deliveries, each when the band says so. Nothing is clicked."""
    expect(page.locator(".foot .about")).to_contain_text(device_id)
    for count in ("1 of 2", "2 of 2"):
        expect(page.locator(".cue")).to_contain_text("Go ahead")
        live.hand(
            "deliver", volume_ul=SIZES_UL[device_id], error_pct=error_pct, cv_pct=0, balance=page.url[-2:]
        )
        expect(page.locator(".cue .count")).to_have_text(count)


def test_an_order_from_import_to_signed_zip(browser, broker, dashboard, tmp_path):
    (procedures := tmp_path / "procedures.toml").write_text(
        '[procedures.two]\nextends = "dkd-r-8-1"\nrepeats = 2\n'
    )
    (password_file := tmp_path / "password").write_text(PASSWORD)
    config = {"bench": {"procedure": "two", "procedure_files": [str(procedures)]}}
    with (
        LiveBench(tmp_path, broker=broker, id="day", config=config, balances=2) as live,
        tab(browser, dashboard.url) as page,
    ):
        enrolled = aliquot(
            "people",
            live.config_path,
            "--add",
            APPROVER,
            "--role",
            "approver",
            "--password-file",
            password_file,
        )
        assert enrolled.returncode == 0, enrolled.stderr

        fill(visit(page, "/bench/day/import"), Order="26-117", Customer="Example Clinic")
        upload(page, "list.csv", LIST.replace("Tag", "Sticker"))
        choose(page, "“Sticker” is", "Id")
        expect(page.get_by_role("row").filter(has_text="P-4")).to_contain_text("1000 µl, piston pipette")
        assert live.seen("request/register_devices") == []
        press(page, "Import 5 devices")
        page.wait_for_url("**/order?id=26-117")
        press(connected(page), "Work on this order")
        page.wait_for_url("**/bench/day")
        page.context.add_init_script(NOTE_CLICKS_AND_SOUNDS)
        one, two = (
            visit(page, "/bench/day?balance=b1"),
            visit(page.context.new_page(), "/bench/day?balance=b2"),
        )
        two.get_by_label("Operator").focus()
        scan_wherever_the_focus_is(two, "Technician 2")  # a badge: alone in its field, it stays there
        choose(two, "Procedure", "two")  # the scanner must get the keyboard back
        expect(two.locator(".job .q-select").first).to_contain_text("two")

        scan(two, "P-3")
        weigh(two, live, "P-3", error_pct=-3)
        expect(two.locator(".cue.bad")).to_contain_text("All weighed: it fails")
        expect(two.locator(".volumes .bad")).to_be_in_viewport(ratio=1)
        two.keyboard.press("F8")
        fill(one, Operator="Technician 2")
        scan_wherever_the_focus_is(one, "P-1")
        weigh(one, live, "P-1")
        expect(two.locator(".prompt")).to_have_text("P-3: fail")
        assert "wrong" in two.evaluate("noted('sounds')")
        for label in ("Seal replaced", "Adjusted", "Calibrate as left"):
            press(two, label)
        weigh(two, live, "P-3")
        expect(one.locator(".prompt")).to_have_text("P-1: pass")
        assert one.evaluate("noted('sounds')") == ["change", "counted", "go", "counted", "passed"]
        expect(one.get_by_role("button", name="Next: P-2")).to_be_visible()
        one.keyboard.press("F9")
        weigh(one, live, "P-2")
        scan(one, "P-4")  # while the last run is still settling
        expect(two.locator(".prompt")).to_have_text("P-3: pass")
        (pair,) = pdf_pages(download(two, "Certificate, as found and as left")[1])
        assert all(words in pair for words in ("Seal replaced, Adjusted", "Fail", "Pass")), pair
        scan(two, "P-5")
        weigh(two, live, "P-5")
        weigh(one, live, "P-4")
        expect(two.locator(".prompt")).to_have_text("P-5: pass")
        expect(one.locator(".prompt")).to_have_text("P-4: pass")
        assert one.evaluate("noted('clicks')") == []
        two.close()

        press(visit(page, "/bench/day/order?id=26-117"), "Approve all 6")
        expect(page.get_by_label("Password")).to_be_focused()
        fill(page, Password="not the password")
        press(page.get_by_role("dialog"), "Approve")
        expect(page.get_by_role("dialog").get_by_role("alert")).to_contain_text("password")
        fill(page, Password=PASSWORD)
        confirm(page, "Approve")
        expect(page.get_by_text("Done: 5 of 5. Failed: 0. Approved: 5.")).to_be_visible()
        archive = zipfile.ZipFile(io.BytesIO(download(page, "ZIP of the certificates")[1]))
        press(page, "Labels")
        labels = pdf_pages(download(page, "Label printer")[1])

        certificates = [name for name in archive.namelist() if "summary" not in name]
        assert len(certificates) == len(labels) == 5
        for name in certificates:
            (printed,) = pdf_pages(archive.read(name))
            assert all(words in printed for words in (APPROVER, "Technician 2", "Example Clinic", "26-117"))
        summary = list(csv.reader(io.StringIO(archive.read("summary.csv").decode("utf-8-sig"))))
        assert all(any(name in row for row in summary) for name in SIZES_UL)
        runs = live.ask("list_runs", order="26-117")["runs"]
        assert {run["operator"] for run in runs} == {"Technician 2"}
        assert sorted((run["device_id"], run["stage"], run["verdict"]) for run in runs) == [
            ("P-1", "as-found", "pass"),
            ("P-2", "as-found", "pass"),
            ("P-3", "as-found", "fail"),
            ("P-3", "as-left", "pass"),
            ("P-4", "as-found", "pass"),
            ("P-5", "as-found", "pass"),
        ]
        assert all(live.ask("get_run", run_id=run["run_id"])["approvals"][0]["signed"] for run in runs)
        assert PASSWORD not in json.dumps([message.payload for message in live.mqtt.messages], default=str)
        assert aliquot("verify", live.config_path).returncode == 0
