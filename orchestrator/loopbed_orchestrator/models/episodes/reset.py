"""Injection and tallies for the reset model."""

from __future__ import annotations

from loopbed_core.models.episode_wire import END, START
from loopbed_core.models.reset import ResetSpec
from loopbed_core.tally import Ratio
from loopbed_orchestrator.models.episodes.experiment import EpisodeExperiment
from loopbed_orchestrator.models.episodes.log import EpisodeLog

JOB = {
    START: ["init"],
    "init": ["local", "reset"],
    "local": ["connecting", "reset"],
    "connecting": ["network", "waiting", "reset"],
    "waiting": ["connecting", "reset"],
    "network": ["done", "reset"],
    "reset": ["init", "interrupted"],
    "interrupted": ["init"],
    "done": [END],
}
TONES = {"waiting": ["waiting", "reset"], "helped": ["done"], "down": ["interrupted"]}


class ResetExperiment(EpisodeExperiment[ResetSpec]):
    model = "reset"
    tracks = (JOB,)
    tones = TONES
    waits = (
        "error_mttf", "init_time", "local_time", "connect_time", "retry_wait", "network_time",
        "recovery_time",
    )  # fmt: skip
    tosses = ("connect_failure",)

    def settings(self) -> dict[str, int | float | None]:
        return {"max_resets": self.spec.max_resets}

    def ratios(self, log: EpisodeLog) -> dict[str, Ratio]:
        resets, interruptions = log.count("reset"), log.count("interrupted")
        clean = resets * (interruptions == 0)
        per_reset, per_interruption = self.spec.reset_cost, self.spec.interruption_cost
        cost = per_reset * clean + per_interruption * interruptions
        return {
            "time_to_success": Ratio.of(log.length, log.ones),
            "interruptions": Ratio.of(interruptions, log.ones),
            "resets": Ratio.of(resets, log.ones),
            "clean_resets": Ratio.of(clean, log.ones, self.spec.max_resets or 1),
            "cost_rate": Ratio.of(cost, log.length, max(per_reset, per_interruption)),
        }


EXPERIMENT = ResetExperiment
