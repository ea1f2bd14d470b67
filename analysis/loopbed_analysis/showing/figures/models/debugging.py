"""Availability, and the progress of debugging, against time."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache

import numpy as np

from loopbed_analysis.predicting.models.debugging import over_time
from loopbed_analysis.showing.figures import model_curve
from loopbed_analysis.showing.figures.canvas import Chart
from loopbed_analysis.store.reader import StoredRun
from loopbed_core.models.debugging import DebuggingSpec

_STEPS = 400


def charts(run: StoredRun) -> Iterator[Chart]:
    @cache
    def solved(spec: DebuggingSpec) -> list[list[float]]:
        end = spec.at or spec.software_mttf
        down, fixed = over_time(spec, end, _STEPS)
        return [each.tolist() for each in (np.linspace(0, end, _STEPS + 1), 1 - down, fixed)]

    def curve(column: int) -> model_curve.Curve:
        return lambda spec, _: (solved(spec)[0], solved(spec)[column], spec.at)

    yield model_curve.chart(
        run, "point_availability", "time", "s", curve(1), "A(t), the chance that the system works."
    )
    yield model_curve.chart(
        run, "fixed_probability", "time", "s", curve(2), "The chance that enough faults are fixed."
    )
