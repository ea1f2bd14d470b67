"""How good a watchdog has to be."""

from __future__ import annotations

from collections.abc import Iterator

from loopbed_analysis.predicting.models.watchdog import predict
from loopbed_analysis.showing.figures import model_curve
from loopbed_analysis.showing.figures.canvas import Chart
from loopbed_analysis.store.reader import StoredRun
from loopbed_core.models.watchdog import WatchdogSpec

_COVERAGES = [step / 40 for step in range(41)]


def _against_coverage(measure: str) -> model_curve.Curve:
    def values(spec: WatchdogSpec) -> list[float]:
        return [
            predict(spec.model_copy(update={"coverage": p})).values[measure] for p in _COVERAGES
        ]

    return lambda spec, _: (_COVERAGES, values(spec), spec.coverage)


def charts(run: StoredRun) -> Iterator[Chart]:
    captions = {
        "mttf": "How long the processor lasts; coverage 0 is a bare one.",
        "cost_gain": "The watchdog pays where the gain is above 0.",
    }
    for measure, caption in captions.items():
        yield model_curve.chart(run, measure, "coverage", "1", _against_coverage(measure), caption)
