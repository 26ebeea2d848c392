"""Import settings that cut the daemon's memory and start-up time."""

import gc
import importlib
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from aliquot.metrology.record import Record

_UNUSED = ("rich", "greenlet")
"""structlog loads these if they are installed, for coloured tracebacks and for gevent."""


@contextmanager
def tuned_imports() -> Iterator[None]:
    """Imports the daemon without optional parts of its libraries. It does nothing if they are loaded."""
    if sys.modules.keys() & {"structlog", *_UNUSED} or Record.__subclasses__():
        yield
        return
    gc.disable()  # imports make little garbage, and much to search for it
    try:
        sys.modules.update(dict.fromkeys(_UNUSED, None))  # type: ignore[arg-type]
        try:
            importlib.import_module("structlog")
        finally:
            for name in _UNUSED:
                del sys.modules[name]
        # pydantic parses each model's source for its fields' descriptions. Only schemas and forms show them.
        Record.model_config["use_attribute_docstrings"] = False
        yield
        gc.collect()
        gc.freeze()  # else each full collection stalls the loop to go through all the modules again
    finally:
        gc.enable()
