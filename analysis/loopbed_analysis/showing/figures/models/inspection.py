"""The cost, and the chance of catching the first fault, against the interval."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from loopbed_analysis.predicting.models.inspection import at_interval, predict
from loopbed_analysis.showing.figures import model_curve
from loopbed_analysis.showing.figures.canvas import Chart
from loopbed_analysis.store.reader import StoredRun
from loopbed_core.models.inspection import InspectionSpec


def _against_interval(measure: str) -> model_curve.Curve:
    def curve(spec: InspectionSpec, _: object) -> tuple[list[float], list[float], float]:
        own, scale = predict(spec).given["interval"], min(spec.fault_mttf, spec.fault_mttr)
        intervals = np.geomspace(min(own, scale) / 5, max(own, scale) * 8, 80).tolist()
        return intervals, [at_interval(spec, each)[measure] for each in intervals], own

    return curve


def charts(run: StoredRun) -> Iterator[Chart]:
    captions = {
        "cost": "The cost of finding a fault; its lowest point is the cheapest interval.",
        "first_fault_caught": "The chance that the first fault does not slip through.",
    }
    for measure, caption in captions.items():
        yield model_curve.chart(
            run, measure, "interval", "s", _against_interval(measure), caption, log=True
        )
