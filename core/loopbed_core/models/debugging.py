"""The keys and measures of the `debugging` model."""

from __future__ import annotations

from typing import Annotated

from pydantic import WithJsonSchema

from loopbed_core.errors import Invalid
from loopbed_core.models import schemas, spec
from loopbed_core.models.spec import Measure
from loopbed_core.units import parse_probability, parse_whole


def _decay(value: object) -> float:
    if not (decay := parse_probability(value)):
        raise Invalid("must be above 0; 1 means that nothing changes")
    return decay


Decay = Annotated[
    float, spec.parsed(_decay), WithJsonSchema(schemas.without(schemas.PROBABILITY, schemas.NIL))
]


class DebuggingSpec(spec.Spec):
    """Hardware that fails beside software that is debugged imperfectly."""

    measures = (
        Measure(
            "point_availability", "1", complement="point_unavailability", higher=True, chance=True
        ),
        Measure("fixed_probability", "1", higher=True, chance=True),
        Measure("time_to_fix", "s"),
    )

    hardware_mttf: spec.MeanOrNever
    hardware_mttr: spec.Mean
    software_mttf: spec.Mean
    software_mttr: spec.Mean
    hazard_decay: Decay
    repair_decay: Decay
    perfect_debug: spec.Probability
    at: spec.Duration
    faults: Annotated[
        int,
        spec.parsed(lambda value: parse_whole(value, 1, 10_000)),
        WithJsonSchema(schemas.whole(1, 10_000)),
    ]


SPEC = DebuggingSpec
