"""The values that `Rig.steps` and `Rig.events` yield."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

from aliquot.metrology.planning.specification import Direction
from aliquot.protocols.mqtt.requests import Delivered
from aliquot.protocols.mqtt.state import RunState


@dataclass(frozen=True, slots=True)
class Step:
    """The next delivery."""

    target_ul: float
    direction: Direction
    """`added`: dispense into the vessel. `removed`: aspirate from it."""
    channels: tuple[int, ...]
    """From 1. Several where each has its own balance."""
    balances: tuple[str, ...]
    """In the order of `channels`."""
    repeat: int
    lifted: bool
    """The vessel is filled away from the pan."""
    change_tip: bool
    wettings: int
    """How often to wet the tip first."""
    done: int
    total: int
    """In a tuning run, of one round."""
    room_ok: bool = True
    """False while a room criterion fails. A weighing made then leaves the run invalid."""


def next_step(states: Sequence[RunState]) -> Step | None:
    """The next step, for all of a run's balances that wait for the same volume and direction."""
    due = [state for state in states if state.target_ul is not None and state.direction is not None]
    first = next(iter(due), None)
    if first is None or first.target_ul is None or first.direction is None:
        return None
    alike = [s for s in due if (s.target_ul, s.direction) == (first.target_ul, first.direction)]
    alike.sort(key=lambda state: state.channel or 1)
    return Step(
        target_ul=first.target_ul,
        direction=first.direction,
        channels=tuple(state.channel or 1 for state in alike),
        balances=tuple(state.balance for state in alike),
        repeat=first.repeat or 1,
        lifted=first.lifted,
        change_tip=any(state.change_tip for state in alike),
        wettings=max(state.wettings for state in alike),
        done=first.done,
        total=first.total,
        room_ok=all(state.waiting_for != "room" for state in states),
    )


def step_after(step: Step, answers: Sequence[Delivered]) -> Step | None:
    """The step that follows by the answers to `delivered` on each of its balances, if they agree."""
    following = [answer.next for answer in answers if answer.next]
    if len(following) < len(step.balances) or len({(n.target_ul, n.direction) for n in following}) > 1:
        return None
    return replace(
        step,
        target_ul=following[0].target_ul,
        direction=following[0].direction,
        channels=tuple(each.channel for each in following),
        repeat=following[0].repeat,
        lifted=following[0].lifted,
        change_tip=any(each.change_tip for each in following),
        wettings=max(each.wettings for each in following),
        done=step.done + len(following),
    )


@dataclass(frozen=True, slots=True)
class BenchEvent:
    """One event of the bench's journal."""

    seq: int
    time: datetime
    type: str
    data: dict[str, Any]
    """The whole message."""
