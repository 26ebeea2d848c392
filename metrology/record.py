"""The base of every model that is read from or written to JSON or TOML, and its common field types."""

import unicodedata
from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, Field


def _normalise_text(text: str) -> str:
    if not (stripped := unicodedata.normalize("NFC", text.strip())):
        raise ValueError("write more than spaces")
    return stripped


Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Name = Annotated[str, Field(min_length=1, max_length=200)]
Identifier = Annotated[Name, AfterValidator(_normalise_text)]
"""A name that is used as a key, so it is stripped and put in one Unicode form."""
LongText = Annotated[str, Field(min_length=1, max_length=2000)]
Reason = Annotated[LongText, AfterValidator(_normalise_text)]
"""The reason that a certificate gives for an exception. It cannot be blank."""


class Record(BaseModel):
    """A frozen model that refuses unknown keys, NaN and infinity.

    A reader that must accept a later release's keys validates with `extra="ignore"`.
    """

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        serialize_by_alias=True,
        validate_by_name=True,
        use_attribute_docstrings=True,
        cache_strings="keys",  # else pydantic keeps up to 16,384 of the values read, such as transactions
        defer_build=True,  # validators are built on first use, which shortens the start of a command
    )
