"""Tells from a recording's values when a dual-range balance has dropped its last digit."""

_CONVINCING = 7  # different values that all end in zero; one in ten million by chance


class DigitWatch:
    """A live balance's lines show their number of digits, but a recording may be padded with zeros."""

    def __init__(self, readability_mg: float) -> None:
        self._readability_mg = readability_mg
        self._ending_in_zero: set[int] = set()

    def digit_mg(self, mass_g: float) -> float:
        """The last digit in use, judged by the values up to this one."""
        tens = mass_g * 100 / self._readability_mg
        if not abs(tens) < 1e15 or abs(tens - round(tens)) > 0.01:
            self._ending_in_zero.clear()
        elif len(self._ending_in_zero) < _CONVINCING:
            self._ending_in_zero.add(round(tens))
        return self._readability_mg * (10 if len(self._ending_in_zero) == _CONVINCING else 1)
