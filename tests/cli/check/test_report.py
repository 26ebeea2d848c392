"""How `aliquot check` lays out its findings on a terminal."""

import tomllib

from rich.console import Console

from aliquot.cli.check.report import print_wrapped


def test_an_offered_pattern_can_be_copied_as_one_line(monkeypatch, capsys):
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    monkeypatch.setenv("COLUMNS", "40")
    pattern = "Weight: *(?P<sign>[-+]?) *(?P<value>[0-9]+[.,][0-9]+) *(?P<unit>[A-Za-z]+) *"
    print_wrapped(Console(color_system=None), f"This one does: pattern = '{pattern}'", "red")
    assert tomllib.loads(capsys.readouterr().out.splitlines()[-1]) == {"pattern": pattern}
