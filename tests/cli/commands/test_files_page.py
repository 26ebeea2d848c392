"""The examples of docs/files.md and docs/room.md, run as they are printed."""

import doctest
import json
import re
import shlex
from pathlib import Path

from aliquot.cli import main
from aliquot.metrology.environment import RoomLimits
from aliquot.metrology.room import Room, Watch

DOCS = Path(__file__).parents[3] / "docs"


def test_commands_print_what_the_page_shows(tmp_path, monkeypatch, capsys):
    page = (DOCS / "files.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.delenv("FORCE_COLOR", raising=False)
    for name, content in re.findall(r"^`([\w.]+)`:\n```\w+\n(.*?)```", page, re.DOTALL | re.MULTILINE):
        Path(name).write_text(content, encoding="utf-8")
    sessions = "".join(re.findall(r"```console\n(.*?)```", page, re.DOTALL))
    examples = re.findall(r"^\$ aliquot (.*)\n((?:(?!\$ ).*\n)*)", sessions, re.MULTILINE)
    assert len(examples) == page.count("$ aliquot")
    for line, shown in examples:
        command, _, target = line.partition(" > ")
        status = main(shlex.split(command))
        out, err = capsys.readouterr()
        assert status == (2 if shown.startswith("aliquot") else 0), err
        if target:
            Path(target).write_text(out, encoding="utf-8")
            continue
        printed = "".join(f"{text.rstrip()}\n" for text in (err + out).splitlines())
        pattern = "(?:.*\n)*".join(map(re.escape, shown.split("…\n")))
        assert re.fullmatch(pattern, printed), f"{line}\n{printed}"


def test_the_room_page():
    page = DOCS / "room.md"
    outcome = doctest.testfile(str(page), module_relative=False, encoding="utf-8")
    assert outcome.attempted
    assert not outcome.failed
    room = Room(600, 30)
    room.observe(0, {"humidity": 38})
    humidity = Watch(RoomLimits(humidity_min_pct=45, humidity_max_pct=60)).judge(room, 0)[0]
    shown = re.search(r"```json\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)[1]
    assert humidity.model_dump() == json.loads(shown)
