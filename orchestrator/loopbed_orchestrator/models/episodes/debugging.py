"""Injection and tallies for the debugging model."""

from __future__ import annotations

import numpy as np

from loopbed_core.models.debugging import DebuggingSpec
from loopbed_core.models.episode_wire import START
from loopbed_core.tally import Ratio
from loopbed_core.units import TICKS_PER_SECOND, ticks
from loopbed_orchestrator.models.episodes.experiment import EpisodeExperiment
from loopbed_orchestrator.models.episodes.log import EpisodeLog

SYSTEM = {
    START: ["working"],
    "working": ["hardware-repair", "software-repair"],
    "hardware-repair": ["working"],
    "software-repair": ["working", "fixed"],
    "fixed": ["working"],
}
TONES = {"helped": ["fixed"], "down": ["hardware-repair", "software-repair"]}


class DebuggingExperiment(EpisodeExperiment[DebuggingSpec]):
    model = "debugging"
    tracks = (SYSTEM,)
    tones = TONES
    waits = ("hardware_mttf", "hardware_mttr", "software_mttf", "software_mttr")
    tosses = ("perfect_debug",)

    def settings(self) -> dict[str, int | float | None]:
        spec = self.spec
        return {
            "at": ticks(spec.at),
            # Where no repair ever fixes a fault, waiting for one would have no end.
            "faults": spec.faults if spec.perfect_debug else 0,
            "hazard_decay": spec.hazard_decay,
            "repair_decay": spec.repair_decay,
        }

    def ratios(self, log: EpisodeLog) -> dict[str, Ratio]:
        at, fixed = ticks(self.spec.at) / TICKS_PER_SECOND, log.nth_entry("fixed", self.spec.faults)
        reached = np.isfinite(fixed) * 1.0
        return {
            "point_unavailability": Ratio.of(
                np.where(log.was_in(SYSTEM, "working", at), 0.0, 1.0), log.ones
            ),
            "fixed_probability": Ratio.of((fixed <= at).astype(float), log.ones),
            "time_to_fix": Ratio.of(np.minimum(fixed, log.length), reached),
        }


EXPERIMENT = DebuggingExperiment
