"""The dashboard as the demo's child process."""

import asyncio
import contextlib
import importlib.util
import shlex
import subprocess
import sys
from collections.abc import AsyncIterator
from pathlib import Path

from aliquot.cli.demo.process import free_port

USUAL_PORT = 8080
# From the folder, and never by name: the name on PyPI is not ours.
HOW_TO_INSTALL = (
    "For that, run this in Aliquot's source folder: "
    f'{shlex.quote(sys.executable)} -m pip install ".[dashboard]"'
)
_LOOK_S = 0.2
_PARTING_S = 5.0


def is_installed() -> bool:
    return importlib.util.find_spec("nicegui") is not None


class Dashboard:
    def __init__(self, process: subprocess.Popen[bytes], port: int, log: Path) -> None:
        self._process, self._port, self._log = process, port, log
        self.url = f"http://127.0.0.1:{port}"

    async def listens(self) -> bool:
        """Waits until it does, or has ended."""
        while self._process.poll() is None:
            with contextlib.suppress(OSError):
                _, writer = await asyncio.open_connection("127.0.0.1", self._port)
                writer.close()
                return True
            await asyncio.sleep(_LOOK_S)
        return False

    async def ended(self) -> str:
        """Waits for that, and returns the last that it said."""
        while self._process.poll() is None:  # noqa: ASYNC110
            await asyncio.sleep(_LOOK_S)
        lines = self._log.read_text(encoding="utf-8", errors="replace").strip().splitlines()
        return lines[-1] if lines else f"exit status {self._process.returncode}"


@contextlib.asynccontextmanager
async def dashboard(broker_url: str, folder: Path) -> AsyncIterator[Dashboard]:
    port, log = free_port(USUAL_PORT), folder / "dashboard.log"
    process = _spawn(["--mqtt", broker_url, "--port", str(port)], log)
    try:
        yield Dashboard(process, port, log)
    finally:
        await asyncio.to_thread(_end, process)


def _spawn(flags: list[str], log: Path) -> subprocess.Popen[bytes]:
    # -P keeps folders such as ./config from standing in for packages.
    command = [sys.executable, "-P", "-m", "aliquot.daemon", "dashboard", *flags]
    with log.open("wb") as file:
        return subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=file, stderr=file)


def _end(process: subprocess.Popen[bytes]) -> None:
    process.terminate()
    try:
        process.wait(_PARTING_S)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()
