from aliquot.daemon.mqtt.publisher import encode, encode_answer
from aliquot.protocols.mqtt.records import RunRecord
from aliquot.protocols.mqtt.requests import Success


def test_a_large_answer_is_encoded_in_pieces_to_the_same_bytes(bench):
    bench.calibrate()
    record = RunRecord.model_validate(bench.do("get_run"))
    many = {"points": record.points * 30, "measurements": record.measurements * 30}
    record = record.model_copy(update=many | {"result": record.result.model_copy(update=many)})
    whole = Success(transaction='µ "1"', data=record.model_dump(mode="json"))
    assert encode_answer(Success(transaction=whole.transaction, data=dict(record))) == encode(whole)
