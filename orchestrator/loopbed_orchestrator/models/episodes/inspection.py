"""Injection and tallies for the inspection model."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from loopbed_core.errors import InputError
from loopbed_core.models.episode_wire import END, START
from loopbed_core.models.inspection import InspectionSpec
from loopbed_core.models.spec import SHORTEST_ON_CLOCK, too_short
from loopbed_core.tally import Ratio
from loopbed_core.units import HOUR, ticks
from loopbed_orchestrator.models.episodes.experiment import EpisodeExperiment
from loopbed_orchestrator.models.episodes.log import EpisodeLog

FAULT = {START: ["sound"], "sound": ["faulty"], "faulty": ["sound", END]}
INSPECTOR = {START: ["passed", "found"], "passed": ["passed", "found"], "found": [END]}
TONES = {"helped": ["found"], "down": ["faulty"]}


class InspectionExperiment(EpisodeExperiment[InspectionSpec]):
    model = "inspection"
    tracks = (FAULT, INSPECTOR)
    tones = TONES
    waits = ("fault_mttf", "fault_mttr")

    def __init__(self, spec: Any, given: Mapping[str, float], speed: float | None) -> None:
        super().__init__(spec, given, speed)
        if given["interval"] < SHORTEST_ON_CLOCK:
            raise InputError(f"interval: {too_short('interval')}")

    def settings(self) -> dict[str, int | float | None]:
        return {"interval": ticks(self.given["interval"])}

    def ratios(self, log: EpisodeLog) -> dict[str, Ratio]:
        inspections, first_fault = log.count("passed", "found"), log.count("faulty") == 1
        cost = self.spec.inspection_cost * inspections + self.spec.hourly_cost * log.length / HOUR
        values = {
            "inspections": inspections,
            "time_to_detect": log.length,
            "cost": cost,
            "caught_at_first": (first_fault & (inspections == 1)) * 1.0,
            "first_fault_caught": first_fault * 1.0,
        }
        return {name: Ratio.of(each, log.ones) for name, each in values.items()}


EXPERIMENT = InspectionExperiment
