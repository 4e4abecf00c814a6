"""A `[[stream.alarm]]` table."""

import re
from typing import Annotated

from msgspec import Meta, Struct

from .times import Span, seconds_of

EXTREMES, FIGURES = ("max", "min"), ("error", "mismatch")

_Limit = Annotated[float, Meta(ge=-1e300, le=1e300)]


def is_level(name: str) -> bool:
    """Whether it can stand as one level of a topic."""
    return 0 < len(name) <= 64 and name.isprintable() and not re.search("[/+#]", name)


class Alarm(Struct, frozen=True, omit_defaults=True):
    name: str
    watch: str
    above: _Limit | None = None
    below: _Limit | None = None
    variable: str | None = None
    within: str | list[str] = []
    hysteresis: Annotated[float, Meta(ge=0, le=1e300)] = 0.0
    duration: Span = 0.0
    probability: float | None = None
    ahead: Span | None = None

    def __post_init__(self) -> None:
        if not is_level(self.name):
            raise ValueError("name ends a topic, so it takes 1 to 64 characters, and no /, + or #")
        if self.above is None and self.below is None:
            raise ValueError("add the limit, as `above` or `below`")
        if self.above is not None and self.below is not None:
            raise ValueError("give `above` or `below`, not both; a band takes two alarms")
        if self.probability is not None and not 0 < self.probability < 1:
            raise ValueError("probability must lie between 0 and 1, such as 0.05 for 5%")
        _ = self.duration_seconds, self.ahead_seconds

    @property
    def boxes(self) -> list[str]:
        return [self.within] if isinstance(self.within, str) else self.within

    @property
    def duration_seconds(self) -> float:
        return seconds_of(self.duration, "duration", may_be_zero=True)

    @property
    def ahead_seconds(self) -> float:
        return 0.0 if self.ahead is None else seconds_of(self.ahead, "ahead", may_be_zero=True)
