"""The cost against the number of resets."""

from __future__ import annotations

from collections.abc import Iterator

from loopbed_analysis.predicting.models.reset import cost_rates
from loopbed_analysis.result import PointResult
from loopbed_analysis.showing.figures import model_curve
from loopbed_analysis.showing.figures.canvas import Chart
from loopbed_analysis.store.reader import StoredRun
from loopbed_core.models.reset import ResetSpec


def _curve(spec: ResetSpec, point: PointResult) -> tuple[list[int], list[float], int | None]:
    most = int(
        max(10, 2 * (point.measures["best_max_resets"].predicted or 0), spec.max_resets or 0)
    )
    limits = list(range(1, most + 1, 1 + most // 200))
    return limits, cost_rates(spec, limits), spec.max_resets


def charts(run: StoredRun) -> Iterator[Chart]:
    caption = "The cost of interrupting after N resets; its lowest point is the best N."
    yield model_curve.chart(run, "cost_rate", "max_resets", "1", _curve, caption)
