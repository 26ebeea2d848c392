"""Writing events to the journal, which is the only way in which a run's state changes."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import structlog

from aliquot.daemon.bench.call import Call
from aliquot.daemon.bench.message_sink import MessageSink
from aliquot.daemon.clock import Clock
from aliquot.metrology.record import Record
from aliquot.protocols.mqtt import events
from aliquot.records.errors import StorageError
from aliquot.records.journal import answers
from aliquot.records.journal.entries import Draft
from aliquot.records.journal.store import Journal
from aliquot.records.run import Run
from aliquot.records.runs import latest_run_id, load_run, open_run_ids

log = structlog.get_logger()

MAX_UNSTORED = 1000
"""Events kept in memory while the disk refuses. Beyond it, only a failed criterion still is."""
WRITE_BEHIND_S = 5.0
RETRY_S = 1.0

Write = Callable[[Journal], None]


class Recorder:
    """Commits events and answers, then applies the events to the open runs."""

    def __init__(
        self, journal: Journal, bench: str, balances: Iterable[str], clock: Clock, sink: MessageSink
    ) -> None:
        self.journal, self._bench, self._clock, self._sink = journal, bench, clock, sink
        self.failure: str | None = None
        """Why the last write failed."""
        self.runs: dict[str, Run] = {}
        """Each balance's latest run, open or not."""
        self._unstored: list[Draft] = []
        self._writes: dict[str, Write] = {}
        self._due_s, self._last_seq = math.inf, -1
        ids = {balance: run_id for balance in balances if (run_id := latest_run_id(journal, balance))}
        restored = {run_id: load_run(journal, run_id) for run_id in {*ids.values(), *open_run_ids(journal)}}
        self.runs = {balance: restored[run_id] for balance, run_id in ids.items()}
        for run in restored.values():
            if run.state == "running":  # also where its balance has left the config
                self.runs |= dict.fromkeys(run.balances, run)

    def open_runs(self) -> list[Run]:
        return list({run.id: run for run in self.runs.values() if run.state == "running"}.values())

    def draft(self, event: events.Event, **evidence: Any) -> Draft:
        return Draft(self._clock.now(), event, evidence or None)

    def commit(
        self,
        drafts: Sequence[Draft],
        call: Call | None = None,
        data: Record | None = None,
        balance: str | None = None,
        check: Callable[[], None] | None = None,
    ) -> None:
        """Stores events and the answer together, then answers.

        Nothing is stored or applied after a `StorageError`, or if `check` raises. `check` is called
        while no other process can write.
        """
        keys = data.model_dump(mode="json") if data else {}
        answer = (
            answers.StoredAnswer(call.transaction or "", call.command, call.digest, balance, keys)
            if call
            else None
        )
        self._store(drafts, answer, check)
        for draft in drafts:
            self._apply(draft)
        if call:
            call.succeed(keys)

    def report(self, draft: Draft) -> None:
        """Records a fact that holds even if the disk is full: it is applied now, and stored when possible."""
        if len(self._unstored) < MAX_UNSTORED or isinstance(draft.event, events.CriterionFailed):
            self._unstored.append(draft)
            self._apply(draft)
        else:
            log.error("event_lost", type=draft.event.TYPE, reason=self.failure)
        if not self.failure:
            self.flush()

    def write_behind(self, key: str, write: Write) -> None:
        """Saves working state with the next commit, or within five seconds. The last write of a key wins."""
        self._writes.pop(key, None)  # they are done in the order of the calls
        self._writes[key] = write
        self._due_s = min(self._due_s, self._clock.monotonic_s() + WRITE_BEHIND_S)

    def note(self, key: str, value: object) -> None:
        self.write_behind(key, lambda journal: journal.note(key, value))

    def tick(self) -> None:
        if self._clock.monotonic_s() >= self._due_s:
            self.flush()
        with suppress(StorageError):
            if (last_seq := self.journal.last_seq()) != self._last_seq:  # a command has appended
                self._last_seq = last_seq
                self._sink.journal_grew(last_seq, ())

    def flush(self) -> None:
        if self.failure:
            self.note("storage_probe", self._clock.wall_s())  # an empty transaction would prove nothing
        with suppress(StorageError):
            self._store((), None)

    def close(self) -> None:
        """Flushes, and logs the events of runs that the disk still refuses."""
        self.flush()
        for draft in self._unstored:
            keys = draft.event.model_dump(mode="json")
            if keys.get("run_id"):
                log.error("event_lost", type=draft.event.TYPE, keys=keys, reason=self.failure)

    def _store(
        self,
        drafts: Sequence[Draft],
        answer: answers.StoredAnswer | None,
        check: Callable[[], None] | None = None,
    ) -> None:
        journal = self.journal
        try:
            with journal.transaction():
                if check:
                    check()
                entries = journal.append(self._bench, [*self._unstored, *drafts])
                for draft in drafts:
                    _forget_answers(journal, draft.event)
                if answer:
                    answers.remember(journal, answer)
                for write in self._writes.values():
                    write(journal)
        except StorageError as error:
            if not self.failure:
                log.error("storage_failed", reason=str(error))
            self.failure, self._due_s = str(error), self._clock.monotonic_s() + RETRY_S
            raise
        if self.failure:
            log.info("storage_recovered")
        self.failure, self._due_s = None, math.inf
        self._unstored.clear()
        self._writes.clear()
        if entries:
            self._last_seq = entries[-1].seq
            self._sink.journal_grew(self._last_seq, entries)

    def _apply(self, draft: Draft) -> None:
        event, evidence = draft.event, draft.evidence or {}
        if isinstance(event, events.RunStarted):
            self.runs |= dict.fromkeys(event.balances, Run.begin(evidence))
        elif run_id := getattr(event, "run_id", None):
            self._advance(run_id, event, evidence)

    def _advance(self, run_id: str, event: events.Event, evidence: Mapping[str, Any]) -> None:
        if balances := [balance for balance, run in self.runs.items() if run.id == run_id]:
            self.runs |= dict.fromkeys(
                balances, self.runs[balances[0]].after(event.TYPE, event.model_dump(), evidence)
            )


def _forget_answers(journal: Journal, event: events.Event) -> None:
    if isinstance(event, events.RunStarted):
        answers.forget_all(journal, event.balances)
    elif isinstance(event, events.RunFinished | events.RunAborted):
        answers.forget_start(journal, event.balance)
