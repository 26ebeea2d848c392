"""Times the blank at the start of a run, in which the pan is left alone."""

from aliquot.metrology.weighing import Detector, Level, NotReady, Weighing

GRACE_S = 20.0
"""A blank that has not ended this long after its time was disturbed, and begins again."""


class BlankTimer:
    """Takes a tare, waits, and takes the blank."""

    def __init__(self, detector: Detector) -> None:
        self._detector = detector
        self.reset()

    def reset(self) -> None:
        self._since_s: float | None = None
        self.warning: str | None = None

    def advance(self, now_s: float, blank_s: float) -> Weighing | None:
        if self._since_s is None or now_s > self._since_s + blank_s + GRACE_S:
            if self._since_s and isinstance(spoilt := self._detector.take_blank(now_s), NotReady):
                self.warning = f"The blank had to begin again. {spoilt.sentence}"
            self._since_s = now_s if isinstance(self._detector.take_tare(now_s), Level) else None
            return None
        blank = self._detector.take_blank(now_s) if now_s >= self._since_s + blank_s else None
        if not isinstance(blank, Weighing):
            return None
        self.reset()
        return blank
