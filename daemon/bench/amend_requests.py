"""Handles the requests that add to the record: approvals, corrections, registrations and typed results."""

from collections.abc import Callable, Sequence
from datetime import datetime
from functools import partial

import structlog
from pydantic import ValidationError

from aliquot.config.settings import Settings
from aliquot.daemon.bench.bench_key import BenchKey
from aliquot.daemon.bench.call import Call
from aliquot.daemon.bench.dispatcher import Handler
from aliquot.daemon.bench.instrument_registry import InstrumentRegistry
from aliquot.daemon.bench.recorder import Recorder
from aliquot.daemon.clock import Clock
from aliquot.metrology.errors import InputError
from aliquot.metrology.planning.catalogue import Catalogue
from aliquot.metrology.planning.planner import plan_run
from aliquot.metrology.planning.specification import RunSpec
from aliquot.metrology.record import Record
from aliquot.protocols.mistakes import explain, shown
from aliquot.protocols.mqtt import devices, people, records
from aliquot.protocols.mqtt.requests import Ended
from aliquot.protocols.mqtt.typed import RecordResultRequest
from aliquot.protocols.signing import result_hash
from aliquot.protocols.tables.typed_run import BenchSetup, typed_run
from aliquot.records import amendments
from aliquot.records.appending import amend
from aliquot.records.certificates import certificate
from aliquot.records.errors import RefusalError
from aliquot.records.journal.entries import Draft
from aliquot.records.people import Enrolment, Signer, WrongPasswordError, enrolments, entitled
from aliquot.records.planning import plan_with_register
from aliquot.records.register import MAX_MISTAKES, register, with_register
from aliquot.records.typed import record_typed

log = structlog.get_logger()

FREE_ATTEMPTS = 5
"""After this many wrong passwords in a row, a person gets one attempt in `LOCKOUT_S`."""
LOCKOUT_S = 60.0

Prepared = tuple[list[Draft], Record]


class AmendRequests:
    """The handlers of requests that approve, correct, register, or record a typed result."""

    def __init__(
        self,
        settings: Settings,
        catalogue: Catalogue,
        instruments: InstrumentRegistry,
        recorder: Recorder,
        clock: Clock,
    ) -> None:
        self._recorder, self._journal, self._clock = recorder, recorder.journal, clock
        self._settings, self._catalogue, self._instruments = settings, catalogue, instruments
        self._must_differ = settings.signatures.approver_must_differ
        self._key = BenchKey()
        self._wrong_passwords: dict[str, tuple[int, float]] = {}
        """For each name, how many were given in a row, and when the last was."""

    def handlers(self) -> dict[str, Handler]:
        return {
            "list_people": self._list_people,
            "get_challenge": self._get_challenge,
            "approve": partial(self._signed, self._approve),
            "approve_many": partial(self._signed, self._approve_many),
            "correct": partial(self._signed, self._correct),
            "register_devices": partial(self._commit, self._register_devices),
            "record_result": partial(self._commit, self._record_result),
        }

    def _list_people(self, call: Call, _: Record) -> None:
        everyone = tuple(each.person for each in enrolments(self._journal).values())
        call.succeed(people.People(people=everyone, approver_must_differ=self._must_differ))

    def _get_challenge(self, call: Call, request: people.GetChallengeRequest) -> None:
        enrolment = entitled(enrolments(self._journal), request.by, to_approve=False)
        numbers = request.certificate_numbers
        call.succeed(
            people.Challenge(
                by=request.by,
                salt=enrolment.salt,
                bench_key=self._key.public_key,
                certificate_numbers=numbers,
                result_hashes=tuple(result_hash(certificate(self._journal, n).document) for n in numbers),
            )
        )

    def _approve(self, request: records.ApproveRequest, now: datetime) -> Prepared:
        drafts, (approval,) = self._approvals(request, request.by, [request.certificate_number], now)
        return drafts, approval

    def _approve_many(self, request: people.ApproveManyRequest, now: datetime) -> Prepared:
        drafts, approvals = self._approvals(request, request.by, request.certificate_numbers, now)
        return drafts, people.Approvals(approvals=tuple(approvals))

    def _approvals(
        self, request: records.SignedRequest, by: str, numbers: Sequence[str], now: datetime
    ) -> tuple[list[Draft], list[records.Approval]]:
        signer = self._signer(request)
        return amendments.approve(self._journal, numbers, by, now, signer, must_differ=self._must_differ)

    def _correct(self, request: records.CorrectRequest, now: datetime) -> Prepared:
        return amendments.correct(self._journal, request, self._catalogue, now, self._signer(request))

    def _register_devices(self, request: devices.RegisterDevicesRequest, now: datetime) -> Prepared:
        entries = [(f"devices[{number}]", entry) for number, entry in enumerate(request.devices)]
        return register(self._journal, entries, request.by, now)

    def _record_result(self, request: RecordResultRequest, now: datetime) -> Prepared:
        settings = self._settings
        try:
            spec = RunSpec.model_validate(with_register(self._journal, request.run))
        except ValidationError as error:
            raise InputError(f"run: {'; '.join(explain(error, RunSpec)[:MAX_MISTAKES])}") from None
        balances = [self._instruments.balance_record(self._balance_of(request))]
        plan, differences = plan_with_register(
            self._journal,
            spec,
            lambda spec: plan_run(spec, self._catalogue, settings.bench.procedure, balances),
        )
        setup = BenchSetup(settings.bench.id, settings.lab, self._instruments.sensor_records())
        measurements, context = typed_run(request, plan, setup)
        context = context.model_copy(
            update={"deviations": (*differences, *context.deviations), "simulated": settings.bench.simulated}
        )
        prefix = settings.certificates.prefix or settings.bench.id
        valid_h = settings.bench.balance_check_valid_h
        drafts, result = record_typed(self._journal, plan, measurements, context, prefix, now, valid_h)
        return drafts, Ended(
            run_id=result.run_id, verdict=result.verdict, certificate_number=result.certificate_number
        )

    def _balance_of(self, request: RecordResultRequest) -> str:
        names = list(self._settings.balances)
        name = request.balance or (names[0] if len(names) == 1 else None)
        if name is None or name not in names:
            raise InputError(f"Set `balance` to the one that was read: {', '.join(names)}.")
        return name

    def _signer(self, request: records.SignedRequest) -> Signer | None:
        def checked(enrolment: Enrolment, statements: Sequence[bytes]) -> list[bytes] | None:
            name = enrolment.person.name
            count, last_s = self._wrong_passwords.get(name, (0, 0.0))
            if count >= FREE_ATTEMPTS and (wait_s := last_s + LOCKOUT_S - self._clock.monotonic_s()) > 0:
                raise RefusalError(
                    "denied",
                    f"{count} wrong passwords were given for {shown(name)}. Wait {wait_s + 0.5:.0f} s.",
                )
            return self._key.signatures(request.signature or "", statements, enrolment.public_key)

        return checked if request.signature else None

    def _signed(
        self,
        prepare: Callable[..., Prepared],
        call: Call,
        request: records.ApproveRequest | records.CorrectRequest | people.ApproveManyRequest,
    ) -> None:
        """Counts wrong passwords, so that nobody can guess quickly over the bus."""
        try:
            self._commit(prepare, call, request)
        except WrongPasswordError:
            count = self._wrong_passwords.get(request.by, (0, 0.0))[0] + 1
            self._wrong_passwords[request.by] = count, self._clock.monotonic_s()
            log.warning("wrong_password", by=request.by, count=count)
            raise
        self._wrong_passwords.pop(request.by, None)

    def _commit(self, prepare: Callable[..., Prepared], call: Call, request: Record) -> None:
        amend(
            self._journal,
            lambda: prepare(request, self._clock.now()),
            lambda drafts, reply, check: self._recorder.commit(drafts, call, reply, check=check),
        )
