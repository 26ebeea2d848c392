"""`aliquot dashboard` in a process of its own, and the system's Chromium to look at it."""

import json
import os
import re
import select
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from importlib.util import find_spec
from urllib.parse import urlsplit

from tests.support.needs import need

DEADLINE_S = 45
DESKTOP, TABLET, UPRIGHT = (1366, 768), (1024, 768), (768, 1024)

_FLAGS = (
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
)


class Dashboard:
    """Entered, it listens at `url`. Its working folder is `folder / "cwd"`."""

    def __init__(self, folder, *flags):
        need(find_spec("nicegui"), "the dashboard extra is not installed")
        self.cwd, self._log, self._flags = folder / "cwd", folder / "dashboard.log", flags
        self.cwd.mkdir(parents=True)

    def __enter__(self):
        command = [sys.executable, "-m", "aliquot.daemon", "dashboard", "--port", "0", *self._flags]
        # NiceGUI acts differently when it finds itself under pytest.
        env = {key: value for key, value in os.environ.items() if not key.startswith("PYTEST")}
        with self._log.open("wb") as log:
            self.process = subprocess.Popen(
                command, cwd=self.cwd, env=env, stdout=subprocess.PIPE, stderr=log, text=True
            )
        said = select.select([self.process.stdout], [], [], DEADLINE_S)[0]
        self.greeting = self.process.stdout.readline() if said else ""
        if not (address := re.search(r"http://\S+", self.greeting)):
            self.__exit__()
            raise AssertionError(f"the dashboard did not start:\n{self._log.read_text()}")
        self.url = address[0]
        return self

    def __exit__(self, *_):
        self.stop(signal.SIGKILL)
        self.process.stdout.close()

    def stop(self, number=signal.SIGTERM):
        self.process.send_signal(number)
        return self.process.wait(DEADLINE_S)

    def complaints(self):
        """All that it has logged beyond information."""
        lines = self._log.read_text().splitlines()
        return [line for line in lines if not line.startswith("{") or json.loads(line)["level"] != "info"]


@contextmanager
def chromium():
    """Playwright holds the thread's event loop meanwhile, so no async test can run inside."""
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    need(path, "Chromium is not installed")
    need(find_spec("playwright"), "Playwright is not installed")
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=DEADLINE_S * 1000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=_FLAGS)
        try:
            yield browser
        finally:
            browser.close()


@contextmanager
def tab(browser, origin, size=DESKTOP, **options):
    """A page with no cookies. A script's error or alert, or a request to another origin, fails the test."""
    faults, viewport = [], {"width": size[0], "height": size[1]}

    def watch(url):
        parts = urlsplit(url)
        if parts.scheme not in ("data", "blob") and parts.netloc != urlsplit(origin).netloc:
            faults.append(f"a request for {url}")

    with browser.new_context(base_url=origin, viewport=viewport, **options) as context:
        context.set_default_timeout(DEADLINE_S * 1000)
        page = context.new_page()
        page.on("request", lambda request: watch(request.url))
        page.on("websocket", lambda socket: watch(socket.url))
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("dialog", lambda dialog: (faults.append(f"an alert: {dialog.message}"), dialog.dismiss()))
        page.on("console", lambda line: "violates" in line.text and faults.append(line.text))
        yield page
    assert not faults


def expect(subject):
    """Playwright's, imported late so that its absence skips."""
    from playwright.sync_api import expect

    return expect(subject)


def connected(page):
    """Until then, a page is drawn but does not hear what is typed."""
    page.wait_for_function("window.did_handshake === true")
    return page


def press(scope, name):
    """The button whose label, between its icons, is `name`."""
    scope.locator(".q-btn:visible").filter(has=_page(scope).get_by_text(name, exact=True)).click()


def _page(scope):
    return getattr(scope, "page", scope)


def visit(page, path):
    page.goto(path)
    return connected(page)


def confirm(page, name):
    """Presses a dialog's button, and waits for the dialog to close."""
    press(page.get_by_role("dialog"), name)
    expect(page.get_by_role("dialog")).to_have_count(0)


def choose(scope, label, option):
    scope.get_by_label(label, exact=True).click()
    _page(scope).get_by_role("option", name=option, exact=True).click()


def scan(page, device_id):
    """As a scanner does: keys into whatever has the focus, which must be the id field, then Enter."""
    expect(page.locator(".scan input")).to_be_focused()
    page.keyboard.type(f"{device_id}\n")


def scan_wherever_the_focus_is(page, device_id):
    """The keys bear a scanner's times, 5 ms apart, however slow the machine is."""
    session, start_s = page.context.new_cdp_session(page), time.time()
    for count, key in enumerate((*device_id, "Enter")):
        event = {"key": key, "text": "\r" if key == "Enter" else key, "timestamp": start_s + count / 200}
        for kind in ("keyDown", "keyUp"):
            session.send("Input.dispatchKeyEvent", event | {"type": kind})
    session.detach()


def upload(page, name, text):
    file = {"name": name, "mimeType": "text/csv", "buffer": text.encode()}
    page.locator("input[type=file]").set_input_files(file)


def fits_the_screen(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def fill(scope, **fields):
    """By label, with _ for a space."""
    for label, value in fields.items():
        scope.get_by_label(label.replace("_", " "), exact=True).locator("visible=true").fill(value)


def download(page, name):
    """The file's name and bytes."""
    with page.expect_download() as started:
        page.locator("a:visible").filter(has_text=name).first.click()
    return started.value.suggested_filename, started.value.path().read_bytes()
