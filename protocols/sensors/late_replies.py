"""Keeps a late Modbus RTU reply from being taken for the answer to a later request.

An RTU reply names its unit, function and length, but not its request. So a request that went
unanswered is not repeated at once. The unit is first asked for another number of registers. It
answers in order, so once that marker is answered, no earlier reply can still be on its way.
"""

from itertools import count
from typing import NamedTuple


class Shape(NamedTuple):
    """The function and length of a reply, which is all that tells the replies of one unit apart."""

    function: int
    size: int
    """Registers."""


class LateReplies:
    """The replies that one unit may still send."""

    def __init__(self, patience_s: float) -> None:
        """After `patience_s` a reply counts as lost, so a unit that ignores the marker recovers too."""
        self._patience_s = patience_s
        self._owed: dict[Shape, tuple[float, float]] = {}  # when first and last asked for

    def marker(self, shape: Shape, now_s: float) -> Shape | None:
        """What must be asked and answered before `shape` is asked again, if anything."""
        self._owed = {key: span for key, span in self._owed.items() if now_s - span[1] < self._patience_s}
        if shape not in self._owed:
            return None
        last_s = self._owed[shape][1]
        # Shorter reads come first, since they cannot run past the end of the unit's map.
        sizes = (size for run in (range(shape.size - 1, 0, -1), count(shape.size + 1)) for size in run)
        candidates = (Shape(shape.function, size) for size in sizes)
        return next(other for other in candidates if other not in self._owed or self._owed[other][0] > last_s)

    def unanswered(self, shape: Shape, asked_s: float) -> None:
        self._owed[shape] = (self._owed.get(shape, (asked_s,))[0], asked_s)

    def answered(self, shape: Shape, asked_s: float, *, refused: bool = False) -> None:
        """A reply of that shape came, or an exception reply, which has none."""
        doubtful = shape in self._owed or (refused and bool(self._owed))
        if doubtful:  # it may have been an earlier request's, with this one's yet to come
            self.unanswered(shape, asked_s)
        first_s = self._owed[shape][0] if doubtful else asked_s
        self._owed = {key: span for key, span in self._owed.items() if span[1] >= first_s}
