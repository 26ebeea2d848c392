"""A backlog that has decayed on the disk while the broker was away."""

import pytest
from structlog.testing import capture_logs

from aliquot.records.journal.file import FILE_NAME
from tests.daemon.mqtt.parts import Daemon, numbers, until
from tests.support.live import Listener


@pytest.mark.parametrize("byte", [b"7", b"\xb1"], ids=["another text", "no text"])
@pytest.mark.parametrize(("seq", "place"), [(2, b'"tare_g":'), (3, b'"text":"')], ids=["event", "result"])
async def test_what_is_damaged_is_not_published_and_holds_nothing_up(tmp_path, mosquitto, seq, place, byte):
    earlier = Daemon(tmp_path, mosquitto.url)
    earlier.tare(2)
    earlier.finish(100)
    last = earlier.tare(2)
    earlier.journal.db.close()
    data = (tmp_path / FILE_NAME).read_bytes()
    at = data.index(place, data.index(b'{"seq":%d,' % seq)) + len(place)
    (tmp_path / FILE_NAME).write_bytes(data[:at] + byte + data[at + 1 :])

    with Listener(mosquitto.url) as ear, capture_logs() as logs:
        ear.publish("aliquot/b1/result/main", {"size": "older"}, retain=True)
        ear.wait("aliquot/b1/result/main")
        async with Daemon(tmp_path, mosquitto.url) as daemon:
            await until(lambda: last in numbers(ear) and len(ear.seen("aliquot/b1/result/main")) > 1, 10)
            await until(lambda: daemon.acknowledged == last)
    assert numbers(ear) == [number for number in range(1, last + 1) if number != seq]
    result = ear.seen("aliquot/b1/result/main")[-1]
    assert result == b"" if seq == 3 else result["size"] == 100
    assert {(line["event"], line["seq"]) for line in logs if line["log_level"] == "error"} == {
        ("event_unreadable", seq)
    }
