"""The link against real Mosquittos that die, fall silent, or hold another daemon's status."""

import asyncio
import json

import pytest

from aliquot.config.mqtt import parse_url
from aliquot.daemon.mqtt import link
from aliquot.metrology.errors import InputError
from tests.daemon.mqtt.parts import Daemon, Network, numbers, state, until
from tests.support.live import Listener, LiveBench
from tests.support.mosquitto import Mosquitto

STATUS = "aliquot/b1/status"


async def listening(ear):
    await asyncio.to_thread(ear.publish, "hello", b"")


async def test_after_a_silent_link_all_arrives_in_order_and_only_the_newest_state(tmp_path, mosquitto):
    with Listener(mosquitto.url) as ear:
        await listening(ear)
        async with Network(mosquitto.url) as network, Daemon(tmp_path, network.url, keepalive_s=2) as daemon:
            daemon.tare(3)
            await until(lambda: daemon.acknowledged == 3)
            network.cut()
            daemon.tare(100)
            daemon.finish(1000)
            await until(lambda: daemon.link.problem)
            assert "went silent" in daemon.link.problem
            network.mend()
            for mass_g in range(50):
                daemon.publisher.retain("environment", None, state(mass_g))
            daemon.finish(2000)
            last = daemon.tare(100)
            await until(lambda: last in numbers(ear) and ear.seen("aliquot/b1/environment"))
            assert numbers(ear) == list(range(1, last + 1))
            assert [result["size"] for result in ear.seen("aliquot/b1/result/main")][:2] == [1000, 2000]
            assert ear.seen("aliquot/b1/environment") == [{"mass_g": 49}]
            assert ear.seen(STATUS)[-1]["state"] == "online"


async def test_a_restarted_broker_is_told_all_again_and_a_false_offline_is_corrected(tmp_path, mosquitto):
    async with Daemon(tmp_path, mosquitto.url) as daemon:
        daemon.publisher.retain("environment", None, state(1))
        daemon.finish(1000)
        await until(lambda: daemon.acknowledged)
        mosquitto.kill()
        await until(lambda: "nothing listens" in (daemon.link.problem or ""))
        mosquitto.start()
        with Listener(mosquitto.url) as ear:
            await until(
                lambda: all(ear.seen(f"aliquot/b1/{t}") for t in ("status", "environment", "result/+"))
            )
            assert (await asyncio.to_thread(ear.request, "aliquot/b1", "ping"))["status"] == "ok"
            for wrong in (ear.seen(STATUS)[0] | {"state": "offline"}, b""):
                since = ear.mark()
                ear.publish(STATUS, wrong, retain=True)
                await asyncio.to_thread(ear.wait, STATUS, since=since, state="online")
            daemon.tare(50)
            await daemon.link.go_offline()
            await daemon.kill()
            await until(lambda: ear.seen(STATUS)[-1]["state"] == "offline")
            assert ear.seen(STATUS)[-1]["time"] is not None  # not the will
            assert numbers(ear)[-1] == 51


async def test_a_second_daemon_is_told_why_and_the_first_goes_on(tmp_path, mosquitto):
    with Listener(mosquitto.url) as ear:
        async with Daemon(tmp_path / "1", mosquitto.url) as first:
            await until(lambda: ear.seen(STATUS))
            async with Daemon(tmp_path / "2", mosquitto.url) as second:
                with pytest.raises(InputError, match=r'another daemon .* "b1".* another bench\.id'):
                    await second.task
            assert second.requests == []
            assert first.link.problem is None
            assert ear.seen(STATUS)[-1]["session"] == first.session


async def test_of_two_daemons_that_meet_later_the_younger_goes(tmp_path):
    (tmp_path / "a").mkdir()
    with Mosquitto(tmp_path / "a") as one, Mosquitto(tmp_path) as other:
        async with Daemon(tmp_path / "1", [one.url, other.url]) as older:
            await older.online()
            await asyncio.sleep(0.5)
            async with Daemon(tmp_path / "2", other.url) as younger:
                await younger.online()
                one.kill()
                with pytest.raises(InputError, match="another daemon"):
                    await younger.task
            with Listener(other.url) as ear:
                await until(lambda: ear.seen(STATUS) and ear.seen(STATUS)[-1]["session"] == older.session)
            assert not older.task.done()


async def test_a_quick_restart_is_no_rival_nor_is_its_status_replayed(tmp_path, mosquitto, monkeypatch):
    monkeypatch.setattr(link, "DUPLICATE_WAIT_S", 0.5)
    with Listener(mosquitto.url) as ear:
        async with Network(mosquitto.url) as network:
            async with Daemon(tmp_path, network.url, keepalive_s=600) as before:
                old = (await until(lambda: ear.seen(STATUS)))[0] | {"uptime_s": 1e6}
                network.cut()  # as at a power cut: the broker still shows it online
            async with Daemon(tmp_path, mosquitto.url) as after:
                await until(lambda: ear.seen(STATUS)[-1]["session"] == after.session)
                since = ear.mark()
                ear.publish(STATUS, json.dumps(old), retain=True)
                await asyncio.to_thread(ear.wait, STATUS, since=since, session=after.session)
                assert old["session"] == before.session
                assert (await asyncio.to_thread(ear.request, "aliquot/b1", "ping"))["status"] == "ok"
                assert not after.task.done()


def test_a_run_goes_on_through_the_second_broker(tmp_path):
    (tmp_path / "a").mkdir()
    with (
        Mosquitto(tmp_path / "a") as first,
        Mosquitto(tmp_path) as second,
        Listener(second.url) as ear,
        LiveBench(tmp_path, broker=first, config={"mqtt": {"url": [first.url, second.url]}}) as live,
    ):
        live.ask("start", device={"id": "P-1", "kind": "piston-pipette", "nominal_ul": 100}, repeats=2)
        live.ask("tare")
        first.kill()
        truth = live.hand("deliver", volume_ul=100)["deliveries"][0]
        ear.wait(live.topic("status"), state="online")
        ear.wait(live.topic("run/main"), waiting_for="gross")
        measured = ear.request(f"aliquot/{live.id}", "gross")["data"]
        assert measured["mass_mg"] == pytest.approx(truth["mass_mg"], abs=0.05)
        last = ear.wait(live.topic("event/measurement"))["seq"]
        assert {*numbers(live.mqtt), *numbers(ear)} >= set(range(1, last + 1))
        assert f":{parse_url(second.url).port}" in live.log()
