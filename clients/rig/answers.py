"""Reading a bench that runs a later release: its new keys are ignored, and its new enum values kept."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from pydantic import BaseModel, ValidationError

from aliquot.clients.session import Model, RequestError


def parse_answer(model: type[Model], data: Mapping[str, Any]) -> Model:
    new: list[tuple[Sequence[str | int], str]] = []
    for _ in range(2):
        try:
            message = model.model_validate(data, extra="ignore")
        except ValidationError as error:
            mistakes = error.errors()
            # A known value stands in while the rest is checked. Then the real one is put back.
            for mistake in mistakes:
                known = re.match(r"'([^']*)'", str(mistake.get("ctx", {}).get("expected")))
                if mistake["type"] == "literal_error" and known and isinstance(mistake["input"], str):
                    new.append((mistake["loc"], mistake["input"]))
                    data = _with(data, mistake["loc"], known[1])
        else:
            for path, value in new:
                message = _with(message, path, value)
            return message
    place = ".".join(map(str, mistakes[0]["loc"]))
    raise RequestError(
        "bad_answer",
        f"The answer is no {model.__name__} ({place}: {mistakes[0]['msg']}). The request was carried out; "
        "request() gives an answer as it is.",
    )


def _with(node: Any, path: Sequence[str | int], value: str) -> Any:
    """A copy with the value at that place. A part that names nothing is a union's tag."""
    if not path:
        return value
    part, rest = path[0], path[1:]
    if isinstance(part, int):
        return type(node)(_with(item, rest, value) if n == part else item for n, item in enumerate(node))
    if isinstance(node, Mapping) and part in node:
        return {**node, part: _with(node[part], rest, value)}
    if isinstance(node, BaseModel):
        for name, field in type(node).model_fields.items():
            if part in (name, field.alias):
                return node.model_copy(update={name: _with(getattr(node, name), rest, value)})
    return _with(node, rest, value)
