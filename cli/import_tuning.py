"""Import settings that cut the daemon's memory and start-up time."""

import gc
import importlib
import sys
from collections.abc import Iterator
from contextlib import contextmanager

# What each loads if it is installed, for coloured tracebacks and for arrays.
_OPTIONAL = {"structlog": "rich", "uncertainties": "numpy"}


@contextmanager
def tuned_imports() -> Iterator[None]:
    """Imports the daemon without optional parts of its libraries. It does nothing if they are loaded."""
    if sys.modules.keys() & {*_OPTIONAL, *_OPTIONAL.values(), "aliquot.metrology.record"}:
        yield
        return
    gc.disable()  # imports make little garbage, and much to search for it
    try:
        for library, unused in _OPTIONAL.items():
            sys.modules[unused] = None  # type: ignore[assignment]
            try:
                importlib.import_module(library)
            finally:
                del sys.modules[unused]
        from aliquot.metrology.record import Record

        # pydantic parses each model's source for its fields' descriptions. Only schemas and forms show them.
        Record.model_config["use_attribute_docstrings"] = False
        yield
        gc.collect()
        gc.freeze()  # else each full collection stalls the loop to go through all the modules again
    finally:
        gc.enable()
