"""Requests about what is on record."""

import json
from collections.abc import Callable

from aliquot.daemon.bench.call import Call
from aliquot.daemon.bench.dispatcher import Handler
from aliquot.daemon.bench.recorder import Recorder
from aliquot.daemon.bench.run_manager import RunManager
from aliquot.daemon.clock import Clock
from aliquot.metrology.record import Record
from aliquot.protocols.mqtt import devices, records
from aliquot.records import amendments, history, lists
from aliquot.records.appending import amend
from aliquot.records.certificates import certificate
from aliquot.records.errors import RefusalError
from aliquot.records.evidence import evidence_of
from aliquot.records.journal.entries import Draft
from aliquot.records.register import register
from aliquot.records.run import Run
from aliquot.records.runs import load_run, run_id_of, run_record

MAX_PAGE_BYTES = 500_000


class RecordRequests:
    def __init__(self, recorder: Recorder, run_manager: RunManager, clock: Clock) -> None:
        self._recorder, self._run_manager, self._clock = recorder, run_manager, clock
        self._journal = recorder.journal

    def handlers(self) -> dict[str, Handler]:
        journal = self._journal
        return {
            "get_run": self.get_run,
            "list_runs": lambda call, request: call.succeed(lists.list_runs(journal, request)),
            "list_checks": lambda call, request: call.succeed(lists.list_checks(journal, request)),
            "get_evidence": self.get_evidence,
            "approve": self.approve,
            "correct": self.correct,
            "list_devices": self.list_devices,
            "get_device": self.get_device,
            "register_devices": self.register_devices,
            "events": self.events,
        }

    def get_run(self, call: Call, request: records.GetRunRequest) -> None:
        call.succeed(run_record(self._journal, self._run(request), request.certificate_number))

    def get_evidence(self, call: Call, request: records.GetEvidenceRequest) -> None:
        call.succeed(evidence_of(self._journal, self._run(request), request.index))

    def approve(self, call: Call, request: records.ApproveRequest) -> None:
        self._amend(call, lambda: amendments.approve(self._journal, request, self._clock.now()))

    def correct(self, call: Call, request: records.CorrectRequest) -> None:
        self._amend(call, lambda: amendments.correct(self._journal, request, self._clock.now()))

    def list_devices(self, call: Call, request: devices.ListDevicesRequest) -> None:
        call.succeed(history.list_devices(self._journal, request.due_by, request.limit, request.cursor))

    def get_device(self, call: Call, request: devices.GetDeviceRequest) -> None:
        call.succeed(history.device_record(self._journal, request.device_id, request.limit, request.cursor))

    def register_devices(self, call: Call, request: devices.RegisterDevicesRequest) -> None:
        entries = [(f"devices[{number}]", entry) for number, entry in enumerate(request.devices)]
        self._amend(call, lambda: register(self._journal, entries, request.by, self._clock.now()))

    def events(self, call: Call, request: records.EventsRequest) -> None:
        page, size, seq = [], 0, request.since
        for seq in self._journal.seqs_after(request.since, request.limit):
            payload = self._journal.entry(seq).payload  # held against its hash
            page.append(json.loads(payload))
            if (size := size + len(payload)) > MAX_PAGE_BYTES:
                break
        last_seq, _ = self._journal.head()
        call.succeed(records.EventPage(events=tuple(page), last_seq=last_seq, more=seq < last_seq))

    def _amend(self, call: Call, decide: Callable[[], tuple[list[Draft], Record]]) -> None:
        commit = self._recorder.commit
        amend(self._journal, decide, lambda drafts, answer, check: commit(drafts, call, answer, check=check))

    def _run(self, request: records.GetRunRequest) -> Run:
        if request.run_id and request.certificate_number:
            raise RefusalError("bad_request", "Give `run_id` or `certificate_number`, not both.")
        if request.certificate_number:
            run_id = certificate(self._journal, request.certificate_number).document["run_id"]
        elif request.run_id:
            run_id = run_id_of(self._journal, request.run_id)
        else:
            return self._run_manager.latest_run(request)
        held = (run for run in self._recorder.runs.values() if run.id == run_id)
        return next(held, None) or load_run(self._journal, run_id)
