"""Every built-in dialect, by the name that a config's `protocol` takes."""

from difflib import get_close_matches

from aliquot.metrology.errors import InputError
from aliquot.protocols.balances import (
    aandd,
    adam,
    kern_kcp,
    kern_legacy,
    mettler_at,
    mt_sics,
    ohaus,
    radwag,
    sbi,
    shimadzu,
)
from aliquot.protocols.balances.dialect import Dialect

DIALECTS: dict[str, Dialect] = {
    module.DIALECT.name: module.DIALECT
    for module in (mt_sics, sbi, aandd, radwag, kern_kcp, kern_legacy, ohaus, shimadzu, adam, mettler_at)
}


def dialect_named(name: str) -> Dialect:
    if dialect := DIALECTS.get(name):
        return dialect
    # People know the make sooner than the name of its protocol.
    guesses = [d.name for d in DIALECTS.values() if len(name) > 2 and name.lower() in d.title.lower()]
    guesses = guesses or get_close_matches(name.lower(), DIALECTS, n=1)
    hint = f" (did you mean {' or '.join(guesses)}?)" if guesses else ""
    raise InputError(f"not a balance protocol{hint}; use one of {', '.join(DIALECTS)}, custom or manual")
