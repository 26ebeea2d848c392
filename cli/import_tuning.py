"""Import settings that cut the daemon's memory and start-up time."""

import gc
import importlib
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from aliquot.metrology.record import Record


@contextmanager
def tuned_imports() -> Iterator[None]:
    """Imports the daemon without optional parts of its libraries. It does nothing if they are loaded."""
    if sys.modules.keys() & {"structlog", "rich"} or Record.__subclasses__():
        yield
        return
    gc.disable()  # imports make little garbage, and much to search for it
    try:
        sys.modules["rich"] = None  # type: ignore[assignment]  # structlog would load it for tracebacks
        try:
            importlib.import_module("structlog")
        finally:
            del sys.modules["rich"]
        # pydantic parses each model's source for its fields' descriptions. Only schemas and forms show them.
        Record.model_config["use_attribute_docstrings"] = False
        yield
        gc.collect()
        gc.freeze()  # else each full collection stalls the loop to go through all the modules again
    finally:
        gc.enable()
