"""`aliquot simulate`: simulated instruments on real ports, and a config for the daemon to use them."""

import argparse
import asyncio
import shlex
from collections.abc import Callable
from pathlib import Path

import structlog

from aliquot.cli.demo.folder import CONFIG_NAME, is_edited, locked_folder, running_broker_port, write_config
from aliquot.cli.demo.process import background_tasks, free_port, port_number, run_until_signalled
from aliquot.cli.demo.shell_examples import ShellExamples
from aliquot.config.mqtt import BrokerSettings, is_settings_file, parse_url
from aliquot.config.settings import MAX_BALANCES, Settings
from aliquot.daemon.logs import configure_logs
from aliquot.instruments.simulator.bench import PANS, ConfigTable, Layout, SimulatedBench
from aliquot.instruments.simulator.connection import SimulatorClient
from aliquot.instruments.simulator.robot import Robot
from aliquot.instruments.simulator.technician import Technician
from aliquot.metrology.errors import InputError
from aliquot.protocols.balances.registry import DIALECTS
from aliquot.protocols.mqtt.topics import is_id
from aliquot.protocols.sensors.catalog import model_names

log = structlog.get_logger()

_QUICK_DELIVERY_S = 0.1
_POLL_S = 0.2


def configure(parser: argparse.ArgumentParser) -> None:
    usual = Layout()
    parser.add_argument(
        "folder",
        nargs="?",
        type=Path,
        default=Path("aliquot-sim"),
        metavar="FOLDER",
        help=f"for {CONFIG_NAME}, the ports and the daemon's journal (default: %(default)s)",
    )
    add = parser.add_argument
    add("--bench", default=usual.id, metavar="ID", help="the bench's id (default: %(default)s)")
    add("--protocol", choices=list(DIALECTS), default=usual.protocol, help="default: %(default)s")
    add(
        "--balances",
        type=_whole_number(1, MAX_BALANCES),
        default=1,
        metavar="N",
        help="how many (default: 1)",
    )
    add("--channels", action="store_true", help="each balance weighs one channel of a pipette")
    add(
        "--pan",
        choices=list(PANS),
        default="semi-micro",
        help="how the balances behave (default: %(default)s)",
    )
    add(
        "--sensor",
        action="append",
        choices=[*model_names(), "none"],
        metavar="MODEL",
        help=f"repeat it for each (default: {' and '.join(usual.sensors)}): %(choices)s",
    )
    add("--tcp", action="store_true", help="loopback sockets in place of pseudo-terminals")
    add("--port", type=port_number, metavar="N", help="as --tcp, on the ports from N up")
    add("--technician", action="store_true", help="a simulated technician does every hands-free run")
    add("--mqtt", metavar="URL", help="the broker, or the bench's mqtt.toml (default: the embedded broker)")
    add("--seed", type=int, default=0, help="of the noise and the pipette's scatter (default: 0)")


def main(args: argparse.Namespace) -> int:
    if not is_id(args.bench):
        raise InputError("--bench: use up to 40 of A-Z, a-z, 0-9, - and _, starting with a letter or digit.")
    if args.mqtt is not None and not is_settings_file(args.mqtt):
        try:
            parse_url(args.mqtt)
        except InputError as error:
            raise InputError(f"--mqtt: {error}.") from None
    layout = Layout(
        id=args.bench,
        protocol=args.protocol,
        balances=args.balances,
        channels=args.channels,
        tcp=args.tcp or args.port is not None,
        first_port=args.port,
        sensors=tuple(model for model in args.sensor or Layout().sensors if model != "none"),
        traits=PANS[args.pan],
        delivery_s=_QUICK_DELIVERY_S if args.pan == "quick" else Layout().delivery_s,
        seed=args.seed,
    )
    bench = SimulatedBench(args.folder, layout)
    configure_logs()
    with locked_folder(args.folder):
        run_until_signalled(_simulate(bench, args))
    return 0


def _whole_number(lowest: int, highest: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not (text.isascii() and text.isdigit() and len(text) < 10 and lowest <= int(text) <= highest):
            raise argparse.ArgumentTypeError(f"give a whole number from {lowest} to {highest}")
        return int(text)

    return parse


async def _simulate(bench: SimulatedBench, args: argparse.Namespace) -> None:
    path = args.folder / CONFIG_NAME
    async with bench:
        settings = write_config(path, bench.config() | _broker_table(path, args.mqtt))
        url = settings.broker_link.url[0]
        bus = SimulatorClient(settings.broker_link, bench.id)
        workers: list[Robot | Technician] = [Robot(bench), *([Technician(bench)] if args.technician else [])]
        async with background_tasks(*(worker.serve(bus) for worker in workers)), bus:
            print(_introduction(bench, settings, path, args.technician), flush=True)
            await _report_link(bus, url)


def _broker_table(path: Path, url: str | None) -> ConfigTable:
    if url:
        return {
            "mqtt": {"settings_file": str(Path(url).resolve())} if is_settings_file(url) else {"url": url}
        }
    return {"broker": {"port": running_broker_port(path) or free_port(BrokerSettings().port)}}


async def _report_link(bus: SimulatorClient, url: str) -> None:
    def report(problem: str | None) -> None:
        if problem is None:
            log.info("robot_connected", url=url)
        else:
            log.info("robot_waits_for_broker", reason=problem)

    bus.watch(report)
    await asyncio.Event().wait()


def _introduction(bench: SimulatedBench, settings: Settings, path: Path, technician: bool) -> str:
    layout, url, config = bench.layout, settings.broker_link.url[0], shlex.quote(str(path))
    titles = dict.fromkeys(
        bench.hands, f"{DIALECTS[layout.protocol].title}, {layout.traits.readability_mg:g} mg"
    )
    titles |= {name: sensor.description.name for name, sensor in bench.sensors.items()}
    widths = max(map(len, titles)), max(map(len, titles.values()))
    examples = ShellExamples(
        parse_url(url), bench.id, next(iter(bench.hands)) if layout.balances > 1 else None
    )
    lines = [
        f'The simulated bench "{bench.id}" is up. Ctrl-C ends it.',
        *(
            f"  {name:{widths[0]}}  {title:{widths[1]}}  {bench.ports[name].address}"
            for name, title in titles.items()
        ),
        "",
        f"{'Your edited' if is_edited(path) else 'Its'} config is {path}. In another terminal:",
        f"  aliquot check {config}",
        f"  aliquot run {config}",
        "",
        f"With the daemon running, the broker is {url}. Watch the bench, and the answers:",
        f"  aliquot watch --config {config}",
        f"  {examples.listen()}",
        "",
    ]
    if technician:
        lines += [
            "Start a hands-free run, and the technician does the pipetting:",
            f"  {examples.hands_free()}",
            "",
        ]
    lines += ["Be the rig: start a run, then tare, deliver and gross, three times over:"]
    lines += [f"  {line}" for line in examples.triggered()]
    return "\n".join([*lines, ""])
