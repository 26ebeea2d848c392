"""Which sound goes with a change on the Live page. bench.js plays them."""

from typing import Literal, NamedTuple

Sound = Literal["go", "counted", "change", "wrong", "passed"]


class Audible(NamedTuple):
    """The part of the page's state that the sounds follow."""

    run_id: str | None = None
    done: int = 0
    go_ahead: bool = False
    must_change: bool = False
    """The next delivery needs another volume, tip or channel."""
    alarms: frozenset[str] = frozenset()
    """A name for each thing that is wrong."""
    passed: bool = False


def sounds_between(before: Audible, now: Audible) -> list[Sound]:
    """A new alarm sounds alone, so that no "go ahead" follows it."""
    if now.run_id != before.run_id:
        before = Audible(now.run_id, now.done, alarms=before.alarms)
    if now.alarms - before.alarms:
        return ["wrong"]
    if now.passed and not before.passed:
        return ["passed"]
    sounds: list[Sound] = ["counted"] if now.done > before.done else []
    if now.go_ahead and (not before.go_ahead or now.done != before.done):
        sounds.append("change" if now.must_change else "go")
    return sounds
