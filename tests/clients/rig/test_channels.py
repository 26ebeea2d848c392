"""`AsyncRig` on the embedded broker, with a balance under each channel and no water probe.

All that is said meanwhile is held against the AsyncAPI description.
"""

import asyncio
from datetime import date

import pytest

from aliquot.cli import main
from aliquot.clients.rig import AsyncRig, RequestError
from aliquot.protocols.mqtt.asyncapi import describe
from tests.clients.contract import channel_of, mistakes
from tests.records.fixture import typed
from tests.support.live import DEADLINE_S, LiveBench

PIPETTE = {"id": "M-2", "kind": "piston-pipette", "nominal_ul": 100, "channels": 2}


@pytest.fixture
def live(tmp_path):
    config = {"sensors": {"water": None}}
    with LiveBench(tmp_path, balances=2, channels=True, config=config, start=False) as bench:
        bench.start(wait="online")
        yield bench


async def code_of(call):
    with pytest.raises(RequestError) as caught:
        await call
    return caught.value.code


async def wait_for_the_room(live, rig):
    for name in live.bench.balances:
        await asyncio.to_thread(live.wait, f"instrument/{name}", state="online")
    with pytest.raises(RequestError, match=r"conditions_not_met: .*water"):
        await rig.wait_until_ready(timeout_s=0.5)
    await asyncio.to_thread(live.hand, "unplug", instrument="b2")
    await asyncio.to_thread(live.wait, "event/instrument_changed", id="b2", state="offline")
    assert await code_of(rig.wait_until_ready(timeout_s=0.5)) == "instrument_offline"
    await asyncio.to_thread(live.hand, "replug", instrument="b2")
    waiting = asyncio.create_task(rig.wait_until_ready())
    assert (await rig.set_environment(water_c=live.bench.room.water_c)).water_c == live.bench.room.water_c
    await waiting


async def calibrate(live, rig):
    started = await rig.start(PIPETTE, repeats=1, auto_finish=False, order="PO-7")
    assert await code_of(rig.enter(99.7, balance="b1")) == "bad_request"  # it has a cable
    assert await code_of(rig.tare()) == "bad_request"
    assert await code_of(rig.gross_all(started.balances)) == "no_tare"
    channels = []
    async for step in rig.steps():
        channels.append(step.channels)
        await rig.tare_all(step.balances)
        where = {} if len(step.balances) > 1 else {"balance": step.balances[0]}
        done = await asyncio.to_thread(live.hand, "deliver", volume_ul=step.target_ul, **where)
        if len(channels) > 1:
            assert list(await rig.delivered_all(step.balances)) == ["b2"]
            continue
        weighed = await rig.gross_all(step.balances)
        truth = {delivery["balance"]: delivery["mass_mg"] for delivery in done["deliveries"]}
        assert {name: m.mass_mg for name, m in weighed.items()} == pytest.approx(truth, abs=0.1)
        await rig.discard(weighed["b2"].index, "a drop stayed on the tip")
    assert channels == [(1, 2), (2,)]
    result = await rig.finish()
    assert [(point.channel, point.n) for point in result.points] == [(1, 1), (2, 1)]
    return result


async def check_a_balance(live, rig):
    await rig.zero("b2")
    await rig.check_balance({"mass_g": 1}, balance="b1", repeats=2)
    await rig.tare("b1")
    await asyncio.to_thread(live.hand, "place_weight", mass_g=1, balance="b1")
    assert (await rig.check_gross("b1")).mass_g == pytest.approx(1, abs=2e-4)
    assert (await rig.abort(balance="b1")).run_id is None


async def keep_the_records(rig, result):
    assert (await rig.get_evidence(2)).measurement == result.measurements[1]
    number = result.certificate_number
    correction = await rig.correct(number, {"customer": "Example Lab"}, by="operator-1", reason="left out")
    assert (await rig.get_run(certificate_number=number)).replaced_by == correction.certificate_number
    assert (await rig.approve(correction.certificate_number, by="operator-1")).by == "operator-1"
    entries = ({"device": PIPETTE | {"id": name}, "due": date(2030, 1, 31)} for name in ("A-1", "Z-1"))
    assert (await rig.register_devices(entries)).added == 2
    assert [entry.device.id async for entry in rig.list_devices(limit=1)] == ["A-1", "M-2", "Z-1"]
    assert (await rig.get_device("A-1")).due == date(2030, 1, 31)
    await rig.start({"id": "A-1"})
    await rig.abort("the wrong pipette")
    assert [run.state async for run in rig.list_runs(limit=1)] == ["aborted", "finished"]
    assert [check async for check in rig.list_checks()] == []
    assert (await rig.match_devices("a1")).similar[0].device.id == "A-1"
    assert [order.order async for order in rig.list_orders()] == ["PO-7"]
    assert [device.device_id for device in (await rig.get_order("PO-7")).devices] == ["M-2"]
    assert (await rig.record_result(balance="b1", **typed("2020-01-31"))).certificate_number
    return correction.certificate_number


async def sign(live, rig, number):
    (path := live.folder / "password").write_text(password := "a long pass phrase")
    path.chmod(0o600)
    words = ["people", live.config_path, "--add", "head-1", "--role", "approver", "--password-file", path]
    assert await asyncio.to_thread(main, list(map(str, words))) == 0
    assert [person.name for person in (await rig.list_people()).people] == ["head-1"]
    signer = {"by": "head-1", "password": password}
    number = (await rig.correct(number, {"notes": "Née"}, reason="left out", **signer)).certificate_number
    assert await code_of(rig.approve(number, by="head-1", password="a wrong pass phrase"))
    assert (await rig.approve_many([number], **signer)).approvals[0].by == "head-1"


async def test_a_working_day_and_its_traffic(live):
    async with AsyncRig(live.url, live.id, connect_timeout_s=DEADLINE_S) as rig:
        await wait_for_the_room(live, rig)
        result = await calibrate(live, rig)
        await check_a_balance(live, rig)
        await sign(live, rig, await keep_the_records(rig, result))
        await asyncio.to_thread(live.wait, "event/run_aborted")
        await asyncio.to_thread(live.stop)
        await asyncio.to_thread(live.wait, "status", state="offline")

    document = describe()
    traffic = [message for message in live.mqtt.messages if message.topic.startswith("aliquot/")]
    assert [(m.topic, wrong) for m in traffic if (wrong := mistakes(document, m.topic, m.payload))] == []
    unseen = set(document["channels"]) - {channel_of(document, message.topic) for message in traffic}
    # These take long to bring about. Their schemas are made as the other events' are.
    rare = {"blank", "criterion_failed", "unexpected_step", "balance_checked"}
    rare |= {"run_remark", "person_disabled"}
    assert unseen <= {f"event_{name}" for name in rare}
