"""Injection and tallies for the watchdog model."""

from __future__ import annotations

from loopbed_core.models.episode_wire import END, START
from loopbed_core.models.watchdog import WatchdogSpec
from loopbed_core.tally import Ratio
from loopbed_orchestrator.models.episodes.experiment import EpisodeExperiment
from loopbed_orchestrator.models.episodes.log import EpisodeLog

PROCESSOR = {
    START: ["working"],
    "working": ["detecting", "runaway"],
    "detecting": ["working", "runaway"],
    "runaway": ["failed"],
    "failed": [END],
}
WATCHDOG = {START: ["watching"], "watching": ["mending", "broken"], "mending": ["watching"]}
TONES = {"waiting": ["detecting", "mending"], "down": ["runaway", "failed", "broken"]}


class WatchdogExperiment(EpisodeExperiment[WatchdogSpec]):
    model = "watchdog"
    tracks = (PROCESSOR, WATCHDOG)
    tones = TONES
    waits = ("error_interval", "detection_time", "runaway_time", "watchdog_mttf", "watchdog_mttr")
    tosses = ("coverage", "self_check")

    def ratios(self, log: EpisodeLog) -> dict[str, Ratio]:
        lost = log.time_in(PROCESSOR, "detecting") + log.time_in(PROCESSOR, "runaway")
        outage = self.spec.detection_time.mean + self.spec.runaway_time.mean
        return {
            "unavailability": Ratio.of(lost, log.length, outage),
            "mttf": Ratio.of(log.length, log.ones),
            "useful_time": Ratio.of(log.time_in(PROCESSOR, "working"), log.ones),
        }


EXPERIMENT = WatchdogExperiment
