import io
import os
import pty
import select
import signal
import subprocess
import sys

import pytest
from rich.cells import cell_len
from rich.console import Console

from aliquot.cli import main
from aliquot.clients.terminal import watch
from tests.support.live import LiveBench
from tests.support.messages import CONDITIONS, HUMIDITY, MEASUREMENT, RUN, STATE, STATUS, Fed


def screen(fed, *only):
    console = Console(file=io.StringIO(), width=80)
    console.print(watch.view(fed.states, only))
    return [line.rstrip() for line in console.file.getvalue().splitlines()]


def test_a_bench_at_work():
    fed = Fed().online()
    screen(fed)
    fed.event("measurement", **MEASUREMENT)
    assert screen(fed) == [
        "b1  READY  Example Lab",
        "room    air 21.80 °C  water 21.70 °C  53.0 %  1009.0 hPa",
        "main    20.00000 g   stable  P-0417: 1 of 4",
        "        █████░░░░░░░░░░░░░░░ Go ahead",
        "        Fit a new tip. Deliver 100 µl into the vessel.",
        "        No. 1: 100.22 µl (+0.22 %)",
    ]


@pytest.mark.parametrize(
    ("benches", "named", "prompts", "last"),
    [(4, 4, 4, "Deliver"), (5, 5, 0, "Shortened"), (23, 23, 0, "Shortened"), (30, 23, 0, "7 more benches")],
)
def test_no_bench_falls_off_the_screen_unnoticed(benches, named, prompts, last):
    fed, console = Fed(), Console(file=io.StringIO(), width=80, height=24)
    for number in range(benches):
        for tail, message in STATE.items():
            fed.say(tail, message, bench=f"b{number}")
    console.print(watch.screen(console, fed.states))
    text = console.file.getvalue()
    assert len(text.splitlines()) <= 24
    assert (text.count("READY"), text.count("Deliver")) == (named, prompts)
    assert last in text.splitlines()[-1]


def test_a_failing_criterion_comes_with_its_advice():
    fed = Fed().online()
    dry = HUMIDITY | {"ok": False, "sentence": "It is dry.", "advice": "Humidify the room."}
    fed.say("conditions", CONDITIONS, ready=False, criteria=[dry])
    assert screen(fed)[0] == "b1  ROOM NOT READY  Example Lab"
    assert "        It is dry. Humidify the room." in screen(fed)


def test_what_is_stale_says_so_without_colour_and_gives_no_prompt():
    fed = Fed().online()
    fed.say("status", STATUS, state="offline")
    text = "\n".join(screen(fed))
    assert "b1  OFFLINE" in text
    assert "hPa  (stale)" in text
    assert "20.00000 g   stale" in text
    assert "Deliver" not in text


def test_text_from_the_bus_stays_text_and_within_the_columns():
    fed, nasty = Fed().online(), "[red]x[/bold] \x1b]0;title\x07 \u202e :smile: " + "液" * 100
    fed.say("status", STATUS, lab=nasty, storage_error=nasty, balances=["main", nasty])
    fed.say("run/main", RUN, device_id=nasty, prompt=nasty, warning=nasty, done=10**30, total=-1)
    lines = screen(fed)
    assert "\n".join(lines).count("[red]x[/bold]") == 5
    assert all(line.isprintable() and cell_len(line) <= 80 for line in lines)


def test_an_empty_broker_and_an_unknown_bench_are_told():
    assert screen(Fed()) == ["No bench is on this broker yet. Start one with `aliquot run CONFIG`."]
    assert screen(Fed().online(), "b2") == ["The broker knows no bench b2."]


def test_the_command_prints_once_into_a_pipe_and_gives_a_terminal_back(tmp_path, capsys):
    with LiveBench(tmp_path) as live:
        assert main(["watch", "--config", str(live.config_path)]) == 0
        assert capsys.readouterr().out.startswith("sim  READY")

        ours, theirs = pty.openpty()
        command = [sys.executable, "-m", "aliquot.daemon", "watch", "--mqtt", live.url]
        with subprocess.Popen(command, stdout=theirs, env=os.environ | {"TERM": "xterm"}) as process:
            try:
                read_until(ours, b"READY")
                process.send_signal(signal.SIGTERM)
                read_until(ours, b"\x1b[?1049l")  # it leaves the alternate screen
                assert process.wait(30) == 0
            finally:
                process.kill()
                os.close(ours)
                os.close(theirs)


def read_until(terminal, wanted):
    seen = b""
    while wanted not in seen:
        assert select.select([terminal], [], [], 45)[0], seen
        seen += os.read(terminal, 65536)


@pytest.mark.parametrize(
    ("flags", "remedy"),
    [
        (["--mqtt", "http://127.0.0.1"], "write mqtt://host:1883"),
        (["--mqtt", "mqtt://me:secret@127.0.0.1"], "set --username and --password-file"),
        (["--username", "me", "--password-file", "absent"], "--password-file = "),
        (["--key-file", __file__], "--key-file needs --cert-file"),
        (["--config", "absent.toml"], "cannot read absent.toml"),
    ],
)
def test_a_mistake_in_the_broker_flags_names_the_flag(flags, remedy, capsys):
    assert main(["watch", *flags]) == 2
    error = capsys.readouterr().err
    assert remedy in error
    assert "secret" not in error
