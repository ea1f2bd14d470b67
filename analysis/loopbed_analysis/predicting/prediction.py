"""What a model's formulas give for one point."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from loopbed_analysis.predicting.tails import Tail
from loopbed_core import models
from loopbed_core.errors import Invalid
from loopbed_core.models.spec import Spec
from loopbed_core.scenarios.scenario import Point, Scenario, located


@dataclass
class Prediction:
    #: By the name under which each measure is tallied. NaN stands for unknown.
    values: Mapping[str, float]
    #: Settings that had to be solved for, and that the orchestrator needs in order to inject.
    given: dict[str, float] = field(default_factory=dict)
    #: Each node's own values, where nodes differ.
    nodes: list[dict[str, float]] = field(default_factory=list)
    #: What the formula assumes that is known not to hold here, if anything.
    approximate: str = ""
    #: By measure, then key.
    sensitivities: dict[str, dict[str, float]] = field(default_factory=dict)
    #: Keys that have no sensitivity, as where their next values make quite another system.
    jumpy: tuple[str, ...] = ()
    #: Figures that have none, since they are too rough or too costly.
    without_slopes: tuple[str, ...] = ()
    #: Why nothing is predicted, though the point can be measured.
    refusal: Invalid | None = None
    #: The distributions whose far tails a run may not reach.
    tails: list[Tail] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def predict_point(model: str, spec: Spec) -> Prediction:
    prediction: Prediction = models.part(f"{__package__}.models", model, "predict")(spec)
    return prediction


def refuse_if_unpredicted(scenario: Scenario, point: Point, prediction: Prediction) -> None:
    if refusal := prediction.refusal:
        with located(scenario.document, point.choices):
            raise Invalid(f"{refusal}; `loopbed run` can still measure it", *refusal.path)
