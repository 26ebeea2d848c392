"""The values that `Rig.steps` and `Rig.events` yield."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from aliquot.metrology.planning.specification import Direction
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
    )


@dataclass(frozen=True, slots=True)
class BenchEvent:
    """One event of the bench's journal."""

    seq: int
    time: datetime
    type: str
    data: dict[str, Any]
    """The whole message."""
