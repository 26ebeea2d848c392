"""The demo from start to end. Its parts share a process, but meet only on ports and over MQTT."""

import asyncio
import contextlib
from collections.abc import AsyncIterator
from pathlib import Path

from rich.console import Console
from rich.text import Text

from aliquot.cli.demo import dashboard
from aliquot.cli.demo.certificate import save_certificate
from aliquot.cli.demo.folder import CONFIG_NAME, write_config
from aliquot.cli.demo.process import background_tasks, free_port
from aliquot.cli.demo.shell_examples import ShellExamples
from aliquot.clients.rig import AsyncRig
from aliquot.clients.terminal.progress import ProgressPrinter
from aliquot.clients.terminal.result import safe_text
from aliquot.config.mqtt import BrokerSettings, parse_url
from aliquot.config.settings import Settings
from aliquot.daemon.service import serve
from aliquot.instruments.simulator.bench import Layout, SimulatedBench
from aliquot.instruments.simulator.connection import SimulatorClient
from aliquot.instruments.simulator.hand import Hand
from aliquot.instruments.simulator.pan import Traits
from aliquot.instruments.simulator.robot import Robot
from aliquot.instruments.simulator.technician import Technician
from aliquot.metrology.result import Result

# A brisk robot at a balance with its fastest filter, so that ten deliveries take about half a minute.
LAYOUT = Layout(id="demo", traits=Traits(response_s=0.04, creep_mg=0.01, creep_s=0.5), delivery_s=0.5)
BALANCE = "main"
PIPETTE = {
    "id": "P-0417",
    "kind": "piston-pipette",
    "nominal_ul": 100,
    "maker": "Example Instruments",
    "model": "Fixed 100",
    "serial_number": "E100-0417",
}
_START_S = 60.0


class Demo:
    """Runs a simulated bench, the daemon and a rig that calibrates one pipette."""

    def __init__(self, console: Console, folder: Path, output: Path | None, port: int | None = None) -> None:
        """`folder` is for the journal, `output` for the certificate, and `port` for the broker."""
        self._console, self._folder, self._output = console, folder, output
        self._bench = SimulatedBench(folder, LAYOUT)
        self._progress = ProgressPrinter(console, LAYOUT.id, BALANCE, LAYOUT.traits.readability_mg)
        self._port = port or free_port(BrokerSettings().port)
        self._port_was_taken = not port and self._port != BrokerSettings().port
        self._url = f"mqtt://127.0.0.1:{self._port}"

    async def once(self) -> None:
        async with self._running():
            await self._calibrate()
        self._print("", "To try it yourself, with the bench left running: aliquot demo")

    async def stay(self, with_dashboard: bool, dashboard_port: int | None = None) -> None:
        """Calibrate once, then keep the bench running until cancelled."""
        async with self._running(), contextlib.AsyncExitStack() as stack:
            page = None
            if with_dashboard and dashboard.is_installed():
                page = await stack.enter_async_context(
                    dashboard.dashboard(self._url, self._folder, dashboard_port)
                )
                await stack.enter_async_context(background_tasks(self._watch_dashboard(page)))
            await self._calibrate()
            self._print_examples(page.url if page and await page.listens() else None)
            await asyncio.Event().wait()

    @contextlib.asynccontextmanager
    async def _running(self) -> AsyncIterator[None]:
        bench = self._bench
        async with bench:
            tables = bench.config() | {"broker": {"port": self._port}}
            settings = write_config(self._folder / CONFIG_NAME, tables)
            self._print_bench()
            bus = SimulatorClient(settings.broker_link, bench.id)
            for topic in self._progress.topics:
                bus.subscribe(topic, lambda message: self._progress.receive(message.topic, message.payload))
            async with (
                _daemon(settings),
                background_tasks(Robot(bench).serve(bus), Technician(bench).serve(bus)),
                bus,
            ):
                await asyncio.wait_for(bus.online.wait(), _START_S)
                with self._progress:
                    yield

    async def _calibrate(self) -> None:
        result = await _calibrate_as_rig(self._url, self._bench.hands[BALANCE])
        self._progress.show_result(result)
        path = await asyncio.to_thread(save_certificate, result, self._output)
        self._print("", Text.assemble(("Certificate: ", "bold"), safe_text(str(path))))

    async def _watch_dashboard(self, page: dashboard.Dashboard) -> None:
        if await page.listens():
            self._print(Text.assemble("The dashboard is up: ", (page.url, "bold cyan")))
        last_line = await page.ended()
        await asyncio.sleep(1)  # Ctrl-C reaches it too, and then there is nothing to say
        self._print(safe_text(f"The dashboard has ended: {last_line}", "yellow"))

    def _print_bench(self) -> None:
        bench, usual = self._bench, BrokerSettings().port
        sensors = " and ".join(sensor.description.name for sensor in bench.sensors.values())
        self._print(
            Text("Aliquot's daemon on a simulated bench", style="bold"),
            f"  Balance  MT-SICS on a serial port, reading to {LAYOUT.traits.readability_mg:g} mg",
            f"  Room     {sensors} over Modbus RTU",
            f"  Broker   {self._url}" + (f" (port {usual} is taken)" if self._port_was_taken else ""),
        )

    def _print_examples(self, page_url: str | None) -> None:
        examples = ShellExamples(parse_url(self._url), LAYOUT.id)
        self._print(
            "",
            Text("The bench stays up. Ctrl-C ends it.", style="bold"),
            "",
            "Start a hands-free run, and a simulated technician does the pipetting:",
            *_commands(examples.hands_free()),
            "Or be the rig: start a run, then tare, deliver and gross, three times over:",
            *_commands(*examples.triggered()),
            "To see the answers:",
            *_commands(examples.listen()),
        )
        if page_url:
            self._print(Text.assemble("Or do it all in the dashboard: ", (page_url, "bold cyan")), "")
        elif not dashboard.is_installed():
            self._print(f"The demo also shows in a browser. {dashboard.HOW_TO_INSTALL}", "")

    def _print(self, *lines: str | Text) -> None:
        for line in lines:
            self._console.print(Text(line) if isinstance(line, str) else line, soft_wrap=True)


def _commands(*lines: str) -> list[Text]:
    return [*(Text(f"  {line}", style="cyan") for line in lines), Text()]


async def _calibrate_as_rig(url: str, hand: Hand) -> Result:
    async with AsyncRig(url, LAYOUT.id, connect_timeout_s=_START_S) as rig:
        await rig.wait_until_ready(_START_S)
        await rig.start(
            PIPETTE,
            operator="rig-2",
            customer="Example Customer\n2 Example Road\n12345 Example City",
            tips={"description": "Example Instruments 200 µl", "lot": "L-2041"},
        )
        async for step in rig.steps():
            await rig.tare()
            await hand.deliver(hand.pipetted_ul(step.target_ul))
            await rig.gross()
        return await rig.result()


@contextlib.asynccontextmanager
async def _daemon(settings: Settings) -> AsyncIterator[None]:
    """However the block ends, the daemon stops in good order; if the daemon fails, the block ends."""
    stop = asyncio.Event()
    serving = asyncio.create_task(serve(settings, stop))

    async def watch() -> None:
        await asyncio.wait([serving])
        serving.result()

    try:
        async with background_tasks(watch()):
            yield
    finally:
        stop.set()
        await serving
