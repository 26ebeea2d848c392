"""A request in progress, and its answer."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import structlog

from aliquot.metrology.errors import InputError
from aliquot.metrology.record import Record
from aliquot.protocols.mqtt.requests import Code, Failure, Success
from aliquot.records.errors import RefusalError, StorageError

log = structlog.get_logger()


@dataclass(slots=True)
class Call:
    """One request, which is answered exactly once."""

    command: str
    send: Callable[[Record], None]
    transaction: str | None = None
    digest: str = ""
    answered: bool = False

    def succeed(self, data: Record | dict[str, object]) -> None:
        keys = data.model_dump(mode="json") if isinstance(data, Record) else data
        self._answer(Success(transaction=self.transaction or "", data=keys))

    def fail(self, code: Code, sentence: str, waivable: tuple[str, ...] = ()) -> None:
        self._answer(Failure(transaction=self.transaction, code=code, error=sentence, waivable=waivable))

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """Turns any exception raised inside into an error reply."""
        try:
            yield
        except RefusalError as refusal:
            self.fail(refusal.code, str(refusal), refusal.waivable)
        except InputError as error:
            self.fail("bad_request", str(error))
        except StorageError as error:
            self.fail("storage_failed", f"Nothing was stored: {error} Then send this request again.")
        except Exception:
            log.exception("request_failed", command=self.command)
            self.fail("internal_error", "The daemon met a fault of its own. Its log has the details.")

    def _answer(self, message: Record) -> None:
        if not self.answered:
            self.answered = True
            self.send(message)
