import asyncio
import json
import threading

import pytest

from aliquot.daemon.bench_thread import MAX_REQUESTS, BenchThread
from aliquot.protocols.mqtt.requests import Success
from aliquot.records.journal.entries import Entry
from aliquot.records.journal.store import Journal


class Sink:
    def __init__(self):
        self.answers, self.threads = [], set()

    def journal_grew(self, last_seq, result):
        self.grown = last_seq, result

    def respond(self, command, message, payload):
        self.answers.append(json.loads(payload)["data"]["number"])
        self.threads.add(threading.current_thread())


async def test_a_burst_of_requests_is_answered_in_order_and_on_the_loop():
    sink = Sink()
    thread = BenchThread(sink, journal=None)
    with thread.running():
        for number in range(3 * MAX_REQUESTS):
            thread.post_request(thread.respond, "ping", Success(transaction="t", data={"number": number}))
        await thread.finish(lambda: None)
    assert (sink.answers, sink.threads) == (list(range(3 * MAX_REQUESTS)), {threading.current_thread()})


async def test_the_loop_goes_on_while_the_bench_waits_and_its_clock_stays_with_its_work():
    thread, disk, seen_s = BenchThread(Sink(), journal=None), threading.Event(), []
    with thread.running():
        thread.post(disk.wait)
        await asyncio.sleep(0)
        thread.post(lambda: seen_s.append(thread.monotonic_s()))
        await asyncio.sleep(0)
        released_s = thread.monotonic_s()
        disk.set()
        await thread.finish(lambda: seen_s.append(thread.monotonic_s()))
    assert seen_s[0] < released_s < seen_s[1]


async def test_a_fault_reaches_the_loop_and_ends_all_work():
    thread, done = BenchThread(Sink(), journal=None), []
    with thread.running():
        thread.post(lambda: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            await thread.until_failed()
        for _ in range(2):
            thread.post_request(done.append, "more")
    assert done == []


async def test_a_committed_result_that_cannot_be_read_back_is_still_signalled(tmp_path):
    sink, journal = Sink(), Journal.for_writing(tmp_path)
    journal.db.close()
    thread = BenchThread(sink, journal)
    entry = Entry(7, "run_finished", "r", '{"balances":["main"]}', "{}", "")
    with thread.running():
        await thread.finish(lambda: thread.journal_grew(7, [entry]))
    assert sink.grown == (7, None)
