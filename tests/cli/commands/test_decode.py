import json
from decimal import Decimal

import pytest

from aliquot.cli import main
from aliquot.protocols.balances.registry import DIALECTS

GRAMS = {"kg": Decimal(1000), "g": Decimal(1), "mg": Decimal("0.001")}


@pytest.fixture
def decode(tmp_path, capsys):
    def run(protocol, data, *flags):
        (tmp_path / "capture").write_bytes(data)
        assert main(["decode", "--protocol", protocol, *flags, str(tmp_path / "capture")]) == 0
        printed = capsys.readouterr()
        return [json.loads(line) for line in printed.out.splitlines()], printed.err

    return run


def test_one_object_for_each_line(decode):
    objects, remarks = decode("mt-sics", b'S D    -1.25 mg\r\n\r\nI4 A "B1"\r\nS +\r\n\x1b\xff\r\nS S    1.2')
    assert objects == [
        {"kind": "weight", "mass_g": -0.00125, "stable": False, "unit": "mg", "line": "S D    -1.25 mg"},
        {"kind": "unknown", "line": ""},
        {"kind": "identity", "serial_number": "B1", "line": 'I4 A "B1"'},
        {"kind": "overload", "line": "S +"},
        {"kind": "unknown", "line": "\x1b\xff"},
        {"kind": "incomplete", "line": "S S    1.2"},
    ]
    assert not remarks


def test_the_wrong_protocol_is_pointed_out(decode):
    assert '"aandd"' in decode("mt-sics", b"ST,+031.4159  g\r\n")[1]


@pytest.mark.parametrize(("words", "remedy"), [(["mettler"], "mt-sics"), (["sbi", "/none"], "cannot read")])
def test_mistakes(words, remedy, capsys):
    assert main(["decode", "--protocol", *words]) == 2
    assert remedy in capsys.readouterr().err


def test_a_pattern_is_offered_and_can_be_tried(decode):
    _, remarks = decode("sbi", b"W=-12.5 mg;\r\n")
    pattern = remarks.partition("pattern = ")[2].strip().strip("'")
    (line,), _ = decode("custom", b"W= 100.2 mg;\r\n", "--pattern", pattern)
    assert line["mass_g"] == 0.1002


@pytest.mark.parametrize("protocol", sorted(DIALECTS.keys() - {"shimadzu", "adam", "mettler-at"}))
def test_lines_from_real_balances_and_manuals(protocol, decode, shared):
    rows = map(json.loads, (shared / "reference/balance_lines.jsonl").read_text().splitlines())
    rows = [row for row in rows if row["protocol"] == protocol]
    assert rows
    for row in rows:
        (got,), _ = decode(protocol, row["line"].encode("latin-1"))
        if row["kind"] != "weight":
            assert got["kind"].replace("rejected", "error") == row["kind"], row
        elif row["unit"] in GRAMS and "total" not in row["note"]:
            assert got["mass_g"] == float(Decimal(row["value"]) * GRAMS[row["unit"]]), row
            assert got["stable"] == row["stable"], row
        else:
            assert got["kind"] in ("no_unit", "other_unit", "stored"), row
