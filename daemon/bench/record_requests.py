"""Handles the requests that read the record."""

import json
from collections.abc import Callable
from functools import partial
from typing import Any

from aliquot.daemon.bench.call import Call
from aliquot.daemon.bench.dispatcher import Handler
from aliquot.daemon.bench.recorder import Recorder
from aliquot.daemon.bench.run_lookup import RunLookup
from aliquot.daemon.clock import Clock
from aliquot.metrology.record import Record
from aliquot.protocols.mqtt import devices, records
from aliquot.records import history, lists, orders
from aliquot.records.certificates import certificate
from aliquot.records.errors import RefusalError
from aliquot.records.evidence import evidence_of
from aliquot.records.run import Run
from aliquot.records.runs import load_run, run_id_of, run_record

MAX_PAGE_BYTES = 500_000


class RecordRequests:
    """The handlers of requests about runs, certificates, devices and events."""

    def __init__(self, recorder: Recorder, lookup: RunLookup, clock: Clock) -> None:
        self._recorder, self._lookup, self._clock = recorder, lookup, clock
        self._journal = recorder.journal

    def handlers(self) -> dict[str, Handler]:
        journal = self._journal
        return {
            "get_run": self._get_run,
            "get_evidence": _reader(lambda asked: evidence_of(journal, self._run(asked), asked.index)),
            "list_runs": _reader(partial(lists.list_runs, journal)),
            "list_checks": _reader(partial(lists.list_checks, journal)),
            "list_devices": _reader(self._list_devices),
            "get_device": _reader(self._get_device),
            "match_devices": _reader(lambda asked: history.match_devices(journal, asked.text)),
            "list_orders": _reader(partial(orders.list_orders, journal)),
            "get_order": _reader(
                lambda asked: orders.order_record(journal, asked.order, asked.limit, asked.cursor or 0)
            ),
            "events": _reader(self._events),
        }

    def _get_run(self, call: Call, request: records.GetRunRequest) -> None:
        # The models stay in the answer, since dumping a large run in one call would stall the event loop.
        call.succeed(dict(run_record(self._journal, self._run(request), request.certificate_number)))

    def _list_devices(self, request: devices.ListDevicesRequest) -> devices.DevicePage:
        return history.list_devices(
            self._journal, request.due_by, request.limit, request.cursor, request.search
        )

    def _get_device(self, request: devices.GetDeviceRequest) -> devices.DeviceRecord:
        return history.device_record(self._journal, request.device_id, request.limit, request.cursor)

    def _events(self, request: records.EventsRequest) -> records.EventPage:
        page, size, seq = [], 0, request.since
        for seq in self._journal.seqs_after(request.since, request.limit):
            payload = self._journal.entry(seq).payload  # checked against its hash
            page.append(json.loads(payload))
            if (size := size + len(payload)) > MAX_PAGE_BYTES:
                break
        last_seq = self._journal.last_seq()
        return records.EventPage(events=tuple(page), last_seq=last_seq, more=seq < last_seq)

    def _run(self, request: records.GetRunRequest) -> Run:
        if request.run_id and request.certificate_number:
            raise RefusalError("bad_request", "Give `run_id` or `certificate_number`, not both.")
        if request.certificate_number:
            run_id = certificate(self._journal, request.certificate_number).document["run_id"]
        elif request.run_id:
            run_id = run_id_of(self._journal, request.run_id)
        else:
            return self._lookup.latest_run(request)
        held = (run for run in self._recorder.runs.values() if run.id == run_id)
        return next(held, None) or load_run(self._journal, run_id)


def _reader(read: Callable[[Any], Record]) -> Handler:
    return lambda call, request: call.succeed(read(request))
