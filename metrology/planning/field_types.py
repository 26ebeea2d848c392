"""The ranges of the numbers in requests, procedures and limits."""

from typing import Annotated

from pydantic import Field

Microlitres = Annotated[float, Field(ge=0.001, le=1e8)]
Tolerance = Annotated[float, Field(ge=1e-6, le=1e8)]
Percent = Annotated[float, Field(ge=1e-6, le=100)]
Amount = Annotated[float, Field(ge=0, le=1e6)]
Millimetres = Annotated[float, Field(ge=0.001, le=5000)]
Seconds = Annotated[float, Field(ge=0, le=3600)]
Channel = Annotated[int, Field(ge=1, le=384)]
Volumes = Annotated[tuple[Microlitres, ...], Field(min_length=1, max_length=50)]
