"""From an empty folder to a numbered certificate with the lab's name: two commands, and no edited file."""

import contextlib
import subprocess
import sys
import time
import urllib.request

import pytest
from pypdf import PdfReader

from aliquot.cli.demo import dashboard
from aliquot.clients.rig import Rig
from tests.support.live import DEADLINE_S, LiveBench
from tests.support.needs import free_port, need

ALIQUOT = [sys.executable, "-P", "-m", "aliquot.daemon"]
PIPETTE = {"id": "P-1", "kind": "piston-pipette", "nominal_ul": 100}


@pytest.mark.parametrize("has_cable", [True, False], ids=["a balance and no sensors", "no cable"])
def test_two_commands_give_a_certificate(tmp_path, has_cable):
    need(dashboard.is_installed(), "the dashboard extra is not installed")
    folder, broker_port, page_port = tmp_path / "lab", free_port(), free_port()
    folder.mkdir()
    with contextlib.ExitStack() as stack:
        # The lab's name and address, the make and port, the readability, and no sensors.
        answers = ["Example Lab", "1 Example Street", "manual", "0.01 mg", ""]
        if has_cable:
            instruments = stack.enter_context(LiveBench(tmp_path, start=False, sensors=()))
            answers[2:4] = ["mt-sics", instruments.bench.ports["main"].address, ""]
        init = [*ALIQUOT, "init", "--ask", "--broker-port", str(broker_port)]
        subprocess.run(init, cwd=folder, input="\n".join([*answers, ""]), text=True, check=True)
        run = [*ALIQUOT, "run", "--dashboard-port", str(page_port)]
        bench = stack.enter_context(subprocess.Popen(run, cwd=folder, stdout=subprocess.PIPE, text=True))
        stack.callback(bench.terminate)

        address = bench.stdout.readline().split()[-1]
        assert address == f"http://127.0.0.1:{page_port}"
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(address) as page:
            assert page.status == 200
        with Rig(f"mqtt://127.0.0.1:{broker_port}", "bench-1", connect_timeout_s=DEADLINE_S) as rig:
            rig.set_environment(air_c=21.8, water_c=21.7, humidity_pct=53, pressure_hpa=1009)
            rig.wait_until_ready(DEADLINE_S)
            rig.start(PIPETTE, repeats=2)
            for mass_mg in (99.71, 99.65):
                if has_cable:
                    rig.tare()
                    instruments.hand("deliver", volume_ul=100)
                    rig.gross()
                else:
                    rig.enter(mass_mg=mass_mg)
            result = rig.result()
        assert (result.verdict, result.typed) == ("pass", not has_cable)
        deadline_s = time.monotonic() + DEADLINE_S
        while not (files := list(folder.glob("certificates/*.pdf"))) and time.monotonic() < deadline_s:
            time.sleep(0.1)
        text = PdfReader(files[0]).pages[0].extract_text()
        assert "Example Lab" in text
        assert result.certificate_number in text
    assert bench.returncode == 0
    assert subprocess.run([*ALIQUOT, "verify", "bench.toml"], cwd=folder).returncode == 0
