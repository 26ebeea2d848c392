"""The dashboard in Chromium, on real daemons."""

import json
import re
import signal
import statistics
import threading
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import quote

import pytest

from tests.certificates.readers import html_text, pdf_pages
from tests.support import messages
from tests.support.browser import (
    TABLET,
    UPRIGHT,
    Dashboard,
    confirm,
    connected,
    download,
    expect,
    fill,
    fits_the_screen,
    press,
    scan,
    tab,
    visit,
)
from tests.support.live import Listener, LiveBench

pytestmark = pytest.mark.timeout(180)

PIPETTE = {"id": "P-0417", "kind": "piston-pipette", "nominal_ul": 100}
MARKUP = "<img src=x onerror=alert(1)>{{7*7}}\"'</script>"
PASSWORD = "bench side door"


def new_calibration(page):
    press(page, "New device")
    page.wait_for_url("**/start*")
    connected(page)


def pipette(page, live, volume_ul, count):
    """As a technician: deliver when the page says so, and see it counted."""
    expect(page.locator(".cue")).to_contain_text("Go ahead")
    live.hand("deliver", volume_ul=volume_ul, error_pct=0, cv_pct=0)
    expect(page.locator(".cue .count")).to_have_text(count)


def opacity(page, selector, value):
    expect(page.locator(selector).first).to_have_css("opacity", value)


def test_a_hands_free_calibration_from_the_form_to_the_pdf(browser, broker, dashboard, tmp_path):
    kept_ul = (100.1, 100.3, 100.2)
    with LiveBench(tmp_path, broker=broker, id="whole") as live, tab(browser, dashboard.url, TABLET) as page:
        card = visit(page, "/benches").get_by_role("link", name="whole")
        expect(card).to_contain_text(re.compile(r"Ready.*21\.80.*21\.70.*53\.0.*1009\.0"))
        card.click()
        page.wait_for_url("**/bench/whole")
        scan(connected(page), "P-0417")
        expect(page.get_by_text("P-0417 is a new device.")).to_be_visible()
        new_calibration(page)
        expect(page.get_by_label("Device id")).to_have_value("P-0417")
        press(page, "Start")
        expect(page.get_by_role("alert").filter(has_text="Please correct")).to_contain_text("Nominal volume")
        fill(page, Nominal_volume="100", Repeats="3", Operator="Technician 2")
        press(page, "Start")

        expect(page.locator(".prompt")).to_have_text("Deliver 100 µl into the vessel.")
        assert page.locator(".prompt").evaluate("e => parseFloat(getComputedStyle(e).fontSize)") >= 40
        pipette(page, live, kept_ul[0], "1 of 3")
        for colour in ('[fill="#1b7a4b"]', '[stroke="#b26a00"]'):  # a gross and a tare on the trace
            expect(page.locator(f".weight svg path{colour}").first).to_be_visible()
        pipette(page, live, 91, "2 of 3")
        expect(page.locator(".last")).to_contain_text("No. 2")
        press(page, "Discard last")
        press(page.get_by_role("dialog"), "Discard")
        expect(page.get_by_role("dialog")).to_contain_text("Fill this in")
        fill(page, Reason="Bubble in the tip")
        confirm(page, "Discard")
        expect(page.locator(".cue .count")).to_have_text("1 of 3")
        pipette(page, live, kept_ul[1], "2 of 3")
        pipette(page, live, kept_ul[2], "3 of 3")
        press(page, "Keep open")
        expect(page.locator(".prompt")).to_have_text("Finish the run.")
        page.keyboard.press("F8")
        expect(page.locator(".prompt")).to_have_text("P-0417: pass")
        expect(page.get_by_role("row").filter(has_text="Repeatability").first).to_be_visible()
        assert fits_the_screen(page)

        name, pdf = download(page, "Full")
        result, printed = live.wait("result/main"), " ".join(pdf_pages(pdf))
        (point,) = result["points"]
        assert point["n"] == 3
        assert point["mean_ul"] == pytest.approx(statistics.mean(kept_ul), abs=0.04)
        assert name == f"{result['certificate_number']}_P-0417.pdf"
        assert re.search(rf"{point['stated_value']} ±? ?{point['stated_uncertainty']}", printed)
        for words in (result["certificate_number"], "P-0417", "Technician 2", "Bubble in the tip"):
            assert words in printed
        expect(page.locator(".statement")).to_have_text(point["statement"])
        expect(page.get_by_text("ISO 8655-2:2022 (second-hand")).to_be_visible()

        page.set_viewport_size({"width": UPRIGHT[0], "height": UPRIGHT[1]})
        for path in ("/bench/whole/runs", "/bench/whole/device?id=P-0417"):
            row = visit(page, path).get_by_role("row").filter(has_text=result["certificate_number"])
            expect(row).to_contain_text("Pass")
            assert fits_the_screen(page)


def test_a_near_match_is_picked_and_a_refusal_overridden(browser, broker, dashboard, tmp_path):
    device = PIPETTE | {"id": "M-12", "nominal_ul": 300, "variable": True, "channels": 12}
    with (
        LiveBench(tmp_path, broker=broker, id="dry", balances=2) as live,
        tab(browser, dashboard.url) as page,
    ):
        live.ask("register_devices", devices=[{"device": device}])
        live.hand("set_room", humidity_pct=38)
        failing = visit(page, "/bench/dry?balance=b2").locator(".criterion.bad")
        expect(failing).to_contain_text(re.compile(r"38\.0 % · 45 to 60.*Humidify the room"))
        expect(failing.locator("svg")).to_be_visible()
        scan(page, "m-12")
        expect(page.get_by_text("m-12 is a new device.")).to_be_visible()
        press(page, "M-12: 300 µl piston pipette, variable, 12 channels")
        expect(page.get_by_text("You can override: humidity.")).to_be_visible()
        press(page, "Start anyway")
        expect(page.get_by_text("Say why")).to_be_visible()
        assert live.seen("event/run_started") == []
        fill(page, Reason_for_the_override="Humidifier in repair")
        press(page, "Start anyway")

        expect(page.locator(".prompt")).to_have_text("Channel 1: deliver 30 µl into the vessel.")
        expect(page.locator(".tabs a")).to_have_text(["Balance b1Idle", "Balance b2M-12: 0 of 360"])
        expect(page.locator(".run svg text").filter(has_text="µl")).to_contain_text(["30", "150", "300"])
        override = live.seen("request/start")[-1]["override"]
        assert override == {"reason": "Humidifier in repair", "waives": ["humidity"]}
        press(page, "Abort")
        confirm(page, "Abort")
        expect(page.get_by_text("The run of M-12 was aborted.")).to_be_visible()


def test_what_is_not_current_looks_so_and_recovers(browser, broker, dashboard, tmp_path):
    def all_is_well():
        expect(page.locator(".cue")).to_contain_text("Go ahead")
        expect(abort).to_be_visible()
        opacity(page, ".weight .fades", "1")

    def all_is_grey(words):
        expect(page.get_by_text(words)).to_be_visible()
        expect(page.locator(".cue")).to_contain_text("Stop: no contact with the bench")
        expect(abort).to_have_count(0)
        for selector in (".orders", ".weight .fades", ".room .values", ".room .criteria"):
            opacity(page, selector, "0.45")

    with LiveBench(tmp_path, broker=broker, id="frail") as live, tab(browser, dashboard.url) as page:
        live.ask("start", device=PIPETTE, mode="auto")
        abort = visit(page, "/bench/frail").get_by_role("button", name="Abort")
        all_is_well()
        live.process.send_signal(signal.SIGSTOP)  # it hangs, and the broker still takes it for online
        expect(page.locator(".weight .pill")).to_contain_text("Stale for")
        expect(page.locator(".cue")).not_to_contain_text("Go ahead")
        opacity(page, ".weight .fades", "0.45")
        live.process.send_signal(signal.SIGCONT)
        all_is_well()
        broker.kill()
        try:
            all_is_grey("No connection to the broker")
        finally:
            broker.start()
        all_is_well()
        live.kill()
        all_is_grey("The bench is offline")
        expect(visit(page, "/benches").get_by_role("link", name="frail").locator(".pill").first).to_have_text(
            "Offline"
        )


def test_text_from_the_bus_stays_text(browser, broker, dashboard, tmp_path):
    def shows(path, times):
        visit(page, path)
        page.wait_for_function(
            "([text, times]) => document.body.innerText.split(text).length > times", arg=[MARKUP, times]
        )
        for chart in page.locator(".nicegui-echart:visible").all()[:2]:
            chart.hover()  # a tooltip would be HTML
        assert page.locator("img").count() == 0

    device = PIPETTE | {"id": f"../{MARKUP}", "maker": MARKUP, "serial_number": MARKUP}
    with (
        LiveBench(tmp_path, broker=broker, id="odd", config={"lab": {"name": MARKUP}}) as live,
        tab(browser, dashboard.url) as page,
    ):
        limits = {"systematic_pct": 1, "source": MARKUP}
        started = live.ask(
            "start", device=device, repeats=2, operator=MARKUP, order=MARKUP, customer=MARKUP, limits=limits
        )
        live.weigh(100)
        live.weigh(100)
        shows("/benches", 2)
        shows("/bench/odd", 2)
        shows("/bench/odd/runs", 2)
        shows(f"/bench/odd/run?id={started['run_id']}", 4)
        press(page, "Other formats")
        name, html = download(page, "HTML")
        assert re.fullmatch(r"\w[\w.-]+\.html", name, re.ASCII)
        assert MARKUP in html_text(html)
        expect(page.locator(".q-menu")).to_have_count(0)
        press(page, "Other formats")
        assert json.loads(download(page, "JSON")[1])["points"][0]["device_id"] == device["id"]
        shows(page.locator("h1 a").get_attribute("href"), 3)
        shows(f"/bench/odd/order?id={quote(MARKUP, safe='')}", 2)
        visit(page, "/bench/odd/start").get_by_label("Device id").fill(device["id"])
        page.keyboard.press("Enter")
        expect(page.get_by_label("Maker", exact=True)).to_have_value(MARKUP)
        assert page.locator("img").count() == 0

        live.kill()  # and somebody else speaks in its name
        live.wait("status", state="offline")
        conditions = messages.CONDITIONS | {"ready": False, "procedures": [MARKUP]}
        for tail, message in {
            "status": messages.STATUS | {"storage_error": MARKUP},
            "environment": messages.ENVIRONMENT,
            "instrument/main": messages.INSTRUMENT | {"model": MARKUP, "reason": MARKUP},
            "conditions": conditions | {"criteria": [messages.HUMIDITY | {"ok": False, "sentence": MARKUP}]},
            "run/main": messages.RUN | {"prompt": MARKUP, "warning": MARKUP, "device_id": MARKUP},
        }.items():
            live.mqtt.publish(live.topic(tail), message)
        shows("/bench/odd", 8)


@contextmanager
def another_site(folder):
    """An empty page on another port. Browsers take that for the same site, and send it our cookie."""
    (folder / "index.html").write_text("<!doctype html><body>")
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def socket_opens(page, url):
    """The one way to a control."""
    return page.evaluate(
        """url => new Promise(answer => {
            const socket = new WebSocket(url)
            socket.onopen = () => { answer(true); socket.close() }
            socket.onerror = () => answer(false)
        })""",
        f"ws{url.removeprefix('http')}/_nicegui_ws/socket.io/?EIO=4&transport=websocket",
    )


def test_beyond_loopback_controls_need_the_password_and_its_own_page(browser, broker, tmp_path):
    (password_file := tmp_path / "password").write_text(f"{PASSWORD}\n")
    # A proxy's name exposes it as --host does, and the test stays on loopback.
    flags = (
        "--mqtt",
        broker.url,
        "--allow-host",
        "bench.example.org",
        "--control-password-file",
        password_file,
    )
    with (
        Dashboard(tmp_path, *flags) as guarded,
        LiveBench(tmp_path, broker=broker, id="far") as live,
        another_site(guarded.cwd) as elsewhere,
        tab(browser, guarded.url) as page,
    ):
        live.ask("start", device=PIPETTE, mode="auto")
        expect(visit(page, "/bench/far").get_by_text("The controls are locked.")).to_be_visible()
        expect(page.get_by_role("button", name="Abort")).to_have_count(0)
        press(page.locator("nav"), "Unlock")
        fill(page, Password="not the password")
        press(page.locator("form"), "Unlock")
        expect(page.get_by_text("That is not the password.")).to_be_visible()
        fill(connected(page), Password=PASSWORD)
        press(page.locator("form"), "Unlock")
        page.wait_for_url("**/bench/far")
        press(connected(page), "Abort")
        assert page.evaluate("document.cookie") == ""

        other = page.context.new_page()
        other.goto(elsewhere)
        assert (socket_opens(page, guarded.url), socket_opens(other, guarded.url)) == (True, False)
        for markup in (
            f"<iframe src='{guarded.url}/bench/far'></iframe>",
            f"<form method=post action='{guarded.url}/lock'></form>",
        ):
            with other.expect_response(f"{guarded.url}/**") as answer:
                other.evaluate(
                    "html => { document.body.innerHTML = html; document.forms[0]?.submit() }", markup
                )
            assert answer.value.status == 403
        expect(other.get_by_text("from its own pages only")).to_be_visible()

        # The server decides, and not the page: a dialog that is still open is of no use once locked.
        press(visit(other, "/"), "Lock")
        expect(other.get_by_role("button", name="Unlock")).to_be_visible()
        press(page.get_by_role("dialog"), "Abort")
        expect(page.get_by_role("dialog")).to_contain_text("The controls are locked.")
        assert live.seen("request/abort") == []

        assert guarded.stop() == 0
        opacity(page, "main", "0.45")  # a page that has lost its server
        assert guarded.complaints() == []


def test_beyond_loopback_and_without_a_password_it_only_shows(browser, broker, tmp_path):
    with (
        Dashboard(tmp_path, "--mqtt", broker.url, "--allow-host", "bench.example.org") as shown,
        Listener(broker.url) as mqtt,
        tab(browser, shown.url) as page,
    ):
        assert "view only" in shown.greeting
        for tail, message in messages.STATE.items():
            mqtt.publish(f"aliquot/b1/{tail}", message, retain=True)
        expect(visit(page, "/bench/b1/start").get_by_text("View only. For controls")).to_be_visible()
        expect(page.locator("input, .q-btn")).to_have_count(0)
        expect(visit(page, "/bench/b1").locator(".prompt")).to_have_text("Deliver 100 µl into the vessel.")
        expect(page.locator(".stage .q-btn:visible, input:visible")).to_have_count(0)
