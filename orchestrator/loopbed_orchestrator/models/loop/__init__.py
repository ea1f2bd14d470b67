"""Fault injection and audit for the loop model."""

from loopbed_orchestrator.models.loop.experiment import LoopExperiment

EXPERIMENT = LoopExperiment
