"""The dashboard as a child process of `aliquot demo` or `aliquot run`."""

import asyncio
import contextlib
import importlib.util
import shlex
import sys
from collections.abc import AsyncIterator
from pathlib import Path
from typing import IO

from aliquot.cli.demo.process import free_port

USUAL_PORT = 8080
# From the folder, and never by name: the name on PyPI is not ours.
HOW_TO_INSTALL = (
    "For that, run this in Aliquot's source folder: "
    f'{shlex.quote(sys.executable)} -m pip install ".[dashboard]"'
)
_POLL_S = 0.2
_STOP_TIMEOUT_S = 5.0


def is_installed() -> bool:
    return importlib.util.find_spec("nicegui") is not None


class Dashboard:
    """A running dashboard process."""

    def __init__(self, process: asyncio.subprocess.Process, port: int, log: Path) -> None:
        self._process, self._port, self._log = process, port, log
        self.url = f"http://127.0.0.1:{port}"

    async def listens(self) -> bool:
        """Wait until the dashboard accepts connections. False if it ends first."""
        while self._process.returncode is None:
            with contextlib.suppress(OSError):
                _, writer = await asyncio.open_connection("127.0.0.1", self._port)
                writer.close()
                return True
            await asyncio.sleep(_POLL_S)
        return False

    async def ended(self) -> str:
        """Wait until the process ends, and return the last line of its output."""
        await self._process.wait()
        lines = self._log.read_text(encoding="utf-8", errors="replace").strip().splitlines()
        return lines[-1] if lines else f"exit status {self._process.returncode}"


@contextlib.asynccontextmanager
async def dashboard(broker_url: str, folder: Path, port: int | None = None) -> AsyncIterator[Dashboard]:
    """The demo's dashboard, which writes its output to a log in `folder`."""
    port, log = port or free_port(USUAL_PORT), folder / "dashboard.log"
    with log.open("wb") as file:
        async with dashboard_process(["--mqtt", broker_url, "--port", str(port)], file) as process:
            yield Dashboard(process, port, log)


@contextlib.asynccontextmanager
async def dashboard_process(
    flags: list[str], output: IO[bytes] | None = None
) -> AsyncIterator[asyncio.subprocess.Process]:
    """Run `aliquot dashboard` during the block, in a process of its own so that the daemon stays small."""
    # -P keeps folders such as ./config from standing in for packages.
    command = [sys.executable, "-P", "-m", "aliquot.daemon", "dashboard", *flags]
    process = await asyncio.create_subprocess_exec(
        *command, stdin=asyncio.subprocess.DEVNULL, stdout=output, stderr=output
    )
    try:
        yield process
    finally:
        for stop in (process.terminate, process.kill):
            with contextlib.suppress(ProcessLookupError, TimeoutError):
                stop()
                await asyncio.wait_for(process.wait(), _STOP_TIMEOUT_S)
