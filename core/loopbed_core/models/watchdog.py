"""The keys and measures of the `watchdog` model."""

from __future__ import annotations

from typing import Annotated, Self

from pydantic import WithJsonSchema, model_validator

from loopbed_core.distributions.plain import Distribution
from loopbed_core.distributions.syntax import parse_distribution
from loopbed_core.errors import Invalid
from loopbed_core.models import schemas, spec
from loopbed_core.models.spec import Measure


class WatchdogSpec(spec.Spec):
    """A processor with a watchdog timer that can itself fail."""

    measures = (
        Measure("availability", "1", complement="unavailability", higher=True),
        Measure("mttf", "s", higher=True),
        Measure("useful_time", "s", higher=True),
        Measure("mttf_gain", "s", "predicted", higher=True),
        Measure("availability_gain", "1", "predicted", higher=True),
        Measure("cost_gain", "1", "predicted", higher=True),
    )

    error_interval: Annotated[
        Distribution, spec.parsed(parse_distribution), WithJsonSchema(schemas.POSITIVE_DISTRIBUTION)
    ]
    detection_time: spec.AnyDistribution
    runaway_time: spec.AnyDistribution
    coverage: spec.Probability
    watchdog_mttf: spec.MeanOrNever
    watchdog_mttr: spec.MeanOrNever
    self_check: spec.Probability
    watchdog_cost: spec.Cost
    failure_cost: spec.Cost

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.error_interval.mean:
            raise Invalid("must be longer than 0", "error_interval")
        return self


SPEC = WatchdogSpec
