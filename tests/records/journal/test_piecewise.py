"""What is encoded in pieces must equal, byte for byte, what one call would give."""

import hashlib
import json
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory

from hypothesis import example, given
from hypothesis import strategies as st

from aliquot.metrology.result import Result
from aliquot.protocols.mqtt.events import BalanceZeroed
from aliquot.records.journal.entries import FIRST_HASH, Draft
from aliquot.records.journal.piecewise import EncodedJson, stored_result, to_json
from aliquot.records.journal.store import Journal

VALUES = (
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False, allow_infinity=False) | st.text()
)


def compact(value):
    return json.dumps(value, ensure_ascii=False, separators=(",", ":"))


def test_a_large_result_is_written_in_pieces_that_give_the_same_json(bench):
    result = Result.model_validate(bench.calibrate())
    large = result.model_copy(update={"points": result.points * 30, "measurements": result.measurements * 30})
    whole = {"result": large.model_dump(mode="json"), "room": None}
    assert to_json({"result": large, "room": None}) == to_json(whole) == compact(whole)
    assert to_json({"result": EncodedJson(large), "room": None}) == compact(whole)


def test_a_result_is_validated_in_pieces_to_the_same_model(bench):
    document = bench.calibrate()
    later = {key: [item | {"new": 1} for item in document[key]] for key in ("points", "measurements")}
    assert stored_result(document | later | {"new": 1}) == Result.model_validate(document)


@given(st.dictionaries(st.text(), VALUES), st.sampled_from([0, 1, 21, 1500]))
@example({"note": 'µl \u03c1 \U0001f9ea \0 \\ ","room":', "tiny": 1e-7, "whole": 100.0, "long": 2**70}, 3000)
def test_a_result_is_stored_hashed_and_given_back_as_one_text(point, count):
    result = {"run_id": "r", "points": [point] * count}
    evidence = {"result": result, "room": point}
    draft = Draft(datetime(2026, 12, 21, tzinfo=UTC), BalanceZeroed(balance="main"), evidence)
    with TemporaryDirectory() as folder, Journal.for_writing(Path(folder)) as journal:
        journal.append("b1", [draft])
        ((payload, stored, digest),) = journal.sql("SELECT payload, evidence, hash FROM events")
        assert stored == compact(evidence)
        assert digest == hashlib.sha256(f"{FIRST_HASH}\n{payload}\n{stored}".encode()).hexdigest()
        assert journal.result_json(1) == compact(result).encode()
