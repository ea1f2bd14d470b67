"""The keys of one scenario point: the base class of every model's, and their value types."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, PlainValidator, ValidationError, WithJsonSchema

from loopbed_core.distributions import plain
from loopbed_core.distributions.syntax import parse_distribution
from loopbed_core.errors import Invalid
from loopbed_core.models import schemas
from loopbed_core.units import (
    TICKS_PER_SECOND,
    as_word,
    parse_bounded,
    parse_duration,
    parse_probability,
    positive_duration,
    ticks,
)

#: A hair under 100 us, since that is written in several ways which round differently.
SHORTEST_ON_CLOCK = (100 - 1e-9) / TICKS_PER_SECOND

M = TypeVar("M", bound=BaseModel)
Unit = Literal["1", "s", "1/s"]
Kind = Literal["duration", "number", "probability", "whole"]


@dataclass(frozen=True)
class Measure:
    """A figure that a model predicts, and mostly measures too."""

    #: With a dot at its end it stands for a family, such as one measure for each tier.
    name: str
    unit: Unit
    role: Literal["judged", "shown", "predicted"] = "judged"
    #: The tallied and predicted figure that this is one minus; it is judged on that one.
    complement: str | None = None
    #: Whether more of it is better.
    higher: bool = False
    #: Whether each episode gives 0 or 1.
    chance: bool = False
    #: What tables and figures call it, if not by its name.
    label: str = ""

    @property
    def tallied(self) -> str:
        return self.complement or self.name

    @property
    def better(self) -> int:
        """1 if more of the tallied figure is better, -1 if less is."""
        return 1 if self.higher and not self.complement else -1


class Spec(BaseModel):
    """The values of one point. Durations are in seconds, and `never` is infinity."""

    model_config = ConfigDict(extra="forbid", frozen=True, arbitrary_types_allowed=True)

    measures: ClassVar[tuple[Measure, ...]]

    @classmethod
    def measure(cls, name: str) -> Measure | None:
        """The measure of this name, or its family."""
        family = "".join(name.partition(".")[:2])
        return next((each for each in cls.measures if each.name == family), None)

    @property
    def own_measures(self) -> tuple[Measure, ...]:
        """Those that this point has, with each family spelled out."""
        return self.measures

    @cached_property
    def numbers(self) -> dict[str, tuple[Kind, float]]:
        """Where keys are nested: the numeric ones that matter, dotted, with kind and value."""
        return {}

    @property
    def node_count(self) -> int:
        """How many nodes a run needs."""
        return 4

    @property
    def scripted(self) -> bool:
        """Whether it runs once and is judged by its expectations, in place of being measured."""
        return False

    @property
    def unknown_keys(self) -> list[str]:
        """The dotted keys that are left for a run to measure."""
        return []

    @property
    def real_speed(self) -> float | None:
        """The default speed on the real clock; None if the model cannot run on it."""
        return None

    def implied(self, key: str) -> float | None:
        """The value of a key that was left out, where that follows from other keys."""
        return None

    def check_clock(self) -> None:
        """Refuse a point that can be predicted, but that whole microseconds would distort."""
        for key, value in self:
            if key.endswith(("_mttf", "_mttr")) and value and value < SHORTEST_ON_CLOCK:
                raise too_short(key)
            if isinstance(value, plain.Distribution) and is_too_short(value):
                raise too_short(key)


def is_too_short(value: plain.Distribution) -> bool:
    is_whole = math.isclose(ticks(value.mean), value.mean * TICKS_PER_SECOND)
    is_exact = isinstance(value, plain.Constant) and is_whole
    return 0 < value.mean < SHORTEST_ON_CLOCK and not is_exact


def too_short(key: str) -> Invalid:
    cause = "is under 100 us, too short for a clock that ticks in microseconds"
    return Invalid(f"{cause}; `loopbed predict` takes it", key)


def mean_or_never(value: object) -> float:
    return math.inf if as_word(value) == "never" else positive_duration(value)


def _mean(value: object) -> float:
    if as_word(value) == "never":
        raise Invalid("cannot be never: an episode could then have no end")
    return positive_duration(value)


def parsed(parse: Callable[[Any], Any]) -> PlainValidator:
    """Marks a field as read by this function, which raises `Invalid`."""
    return PlainValidator(lambda value: parse(value))


def validated(kind: type[M], written: Mapping[str, Any]) -> M:
    """The model with these keys. The first problem is raised as `Invalid`, with its place."""
    try:
        return kind.model_validate(written)
    except ValidationError as errors:
        error = min(errors.errors(), key=lambda each: each["type"] == "missing")
        cause = error.get("ctx", {}).get("error")
        if isinstance(cause, Invalid):
            raise cause.under(*error["loc"]) from None
        if error["type"] == "missing":
            raise Invalid(f"the key {error['loc'][0]!r} is missing") from None
        raise Invalid(error["msg"], *error["loc"]) from None


Duration = Annotated[float, parsed(parse_duration), WithJsonSchema(schemas.DURATION)]
Mean = Annotated[float, parsed(_mean), WithJsonSchema(schemas.POSITIVE)]
MeanOrNever = Annotated[float, parsed(mean_or_never), WithJsonSchema(schemas.OR_NEVER)]
Probability = Annotated[float, parsed(parse_probability), WithJsonSchema(schemas.PROBABILITY)]
Cost = Annotated[
    float, parsed(lambda value: parse_bounded(value, 0, 1e15)), WithJsonSchema(schemas.COST)
]
AnyDistribution = Annotated[
    plain.Distribution, parsed(parse_distribution), WithJsonSchema(schemas.DISTRIBUTION)
]
