"""Compares a stored document with a recomputed one, allowing for rounding and for changed wording."""

import math
from collections.abc import Iterator
from typing import Any

from aliquot.protocols.mistakes import shown

# exp() and pow() differ in their last bit between platforms, and that can tip a rounding to a nanogram.
_RELATIVE = 1e-8
_ABSOLUTE = {"g": 2.5e-9, "mg": 2e-6, "s": 2e-8}
_DEFAULT_ABSOLUTE = 1e-9
# English that a release may improve. The code and values that it is made from are compared.
_WORDING = ("text", "label")


def differences(stored: Any, computed: Any, path: str = "") -> Iterator[str]:
    """Describe each difference. A key that only one side has is skipped, because releases add keys."""
    if stored == computed:
        return
    if isinstance(stored, dict) and isinstance(computed, dict):
        for key, value in computed.items():
            if key in stored and key not in _WORDING:
                yield from differences(stored[key], value, f"{path}.{key}" if path else key)
    elif isinstance(stored, list) and isinstance(computed, list):
        if len(stored) != len(computed):
            yield f"{path} has {len(stored)} entries, but should have {len(computed)}"
        else:
            for number, pair in enumerate(zip(stored, computed, strict=True)):
                yield from differences(*pair, f"{path}[{number}]")
    elif not _close(stored, computed, path.rpartition("_")[2]):
        yield f"{path} is {shown(stored)}, but should be {shown(computed)}"


def _close(stored: object, computed: object, unit: str) -> bool:
    return (
        isinstance(stored, int | float)
        and isinstance(computed, float)
        and math.isclose(stored, computed, rel_tol=_RELATIVE, abs_tol=_ABSOLUTE.get(unit, _DEFAULT_ABSOLUTE))
    )
