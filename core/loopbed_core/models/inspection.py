"""The keys and measures of the `inspection` model."""

from __future__ import annotations

import math
from typing import Annotated, Self

from pydantic import WithJsonSchema, model_validator

from loopbed_core.errors import Invalid
from loopbed_core.models import schemas, spec
from loopbed_core.models.spec import Measure
from loopbed_core.units import as_word, parse_choice, positive_duration

CHOICES = ("cheapest", "likeliest", "longest")


def _interval(value: object) -> float | str:
    word = as_word(value)
    return parse_choice(word, CHOICES) if word and word[0].isalpha() else positive_duration(value)


class InspectionSpec(spec.Spec):
    """Inspections at intervals, for a fault that comes and goes."""

    measures = (
        Measure("inspections", "1"),
        Measure("time_to_detect", "s"),
        Measure("cost", "1"),
        Measure("caught_at_first", "1", higher=True, chance=True),
        Measure("first_fault_caught", "1", higher=True, chance=True),
        Measure("cheapest_interval", "s", "predicted"),
        Measure("likeliest_interval", "s", "predicted"),
        Measure("longest_interval", "s", "predicted", higher=True),
        Measure("inspections_needed", "1", "predicted"),
    )

    fault_mttf: spec.Mean
    fault_mttr: spec.MeanOrNever
    interval: Annotated[
        float | str,
        spec.parsed(_interval),
        WithJsonSchema(schemas.either(schemas.POSITIVE, schemas.word(*CHOICES))),
    ]
    inspection_cost: spec.Cost
    hourly_cost: spec.Cost
    target: spec.Probability

    @model_validator(mode="after")
    def _check(self) -> Self:
        clears = math.isfinite(self.fault_mttr)
        needs = {
            "cheapest": (self.inspection_cost and self.hourly_cost, "both costs above 0"),
            "likeliest": (clears, "a fault_mttr other than never"),
            "longest": (clears and 0 < self.target < 1, "a fault that clears, and 0 < target < 1"),
        }
        if isinstance(self.interval, str) and not needs[self.interval][0]:
            raise Invalid(
                f"there is a {self.interval} one only with {needs[self.interval][1]}", "interval"
            )
        return self


SPEC = InspectionSpec
