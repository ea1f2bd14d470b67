"""The keys and measures of the `reset` model."""

from __future__ import annotations

from typing import Annotated, Self

from pydantic import WithJsonSchema, model_validator

from loopbed_core.errors import Invalid
from loopbed_core.models import schemas, spec
from loopbed_core.models.spec import Measure
from loopbed_core.units import as_word, parse_probability, parse_whole

_RESETS_SCHEMA = schemas.either(schemas.whole(1, 10**9), schemas.word("never"))
_UNCERTAIN = schemas.without(schemas.PROBABILITY, schemas.CERTAIN)


def _resets(value: object) -> int | None:
    return None if as_word(value) == "never" else parse_whole(value, 1, 10**9)


class ResetSpec(spec.Spec):
    """A job that is reset by errors, and interrupted after so many resets."""

    measures = (
        Measure("time_to_success", "s"),
        Measure("interruptions", "1"),
        Measure("resets", "1"),
        Measure("clean_resets", "1"),
        Measure("cost_rate", "1/s"),
        Measure("best_max_resets", "1", "predicted"),
    )

    error_mttf: spec.MeanOrNever
    init_time: spec.AnyDistribution
    local_time: spec.AnyDistribution
    connect_time: spec.AnyDistribution
    connect_failure: Annotated[float, spec.parsed(parse_probability), WithJsonSchema(_UNCERTAIN)]
    retry_wait: spec.AnyDistribution
    network_time: spec.AnyDistribution
    #: None for never.
    max_resets: Annotated[int | None, spec.parsed(_resets), WithJsonSchema(_RESETS_SCHEMA)]
    recovery_time: spec.AnyDistribution
    reset_cost: spec.Cost
    interruption_cost: spec.Cost

    @property
    def job_time(self) -> float:
        """The mean time of a job that meets no error."""
        connecting = self.connect_time.mean + self.connect_failure * self.retry_wait.mean
        rest = self.init_time.mean + self.local_time.mean + self.network_time.mean
        return rest + connecting / (1 - self.connect_failure)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.connect_failure == 1:
            raise Invalid("must be under 1, or no job could ever finish", "connect_failure")
        if not self.job_time:
            raise Invalid("at least one stage of the job must take some time", "local_time")
        return self


SPEC = ResetSpec
