"""The diagram, the time in each state, and R(t) and A(t), all of a run's first point."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

from loopbed_analysis.judging.estimate import estimate
from loopbed_analysis.predicting.models.states import mission, predict
from loopbed_analysis.predicting.models.states.periods import Kernel
from loopbed_analysis.predicting.models.states.values import Values
from loopbed_analysis.result import MeasureResult
from loopbed_analysis.showing import tabular, wording
from loopbed_analysis.showing.figures import canvas, diagram
from loopbed_analysis.showing.figures.canvas import Chart
from loopbed_analysis.store.reader import StoredRun
from loopbed_core import limits
from loopbed_core.models.states import StatesSpec
from loopbed_core.tally import Tally

#: By the name of the tallied figure.
Measured = Mapping[str, MeasureResult]
_CURVES = {
    "unreliability": ("R(t)", "Reliability", "The chance of not having been down by each time"),
    "point_unavailability": ("A(t)", "Point availability", "The chance of being up at each time"),
}


def _measured(run: StoredRun) -> Measured:
    tally = sum((each.tally for each in run.batches if each.point == 0), Tally())
    found = {name: estimate([ratio]) for own in tally.groups for name, ratio in own.items()}
    return {
        name: MeasureResult("1", None, e.value, e.low, min(e.high, 1)) for name, e in found.items()
    }


def _times(spec: StatesSpec, values: Values | None, measured: Measured, where: str) -> Chart:
    found = {n: each for n in range(len(spec.states)) if (each := measured.get(f"time_in.{n}"))}
    shares = {n: each.measured or 0.0 for n, each in found.items()}
    if values:
        shares = dict(enumerate(values.cycle.times / values.cycle.times.sum()))
    shown = sorted(sorted(shares, key=lambda n: -shares[n])[: limits.DRAWN_STATES])
    figure, axes = canvas.panel(1.2 + 0.2 * len(shown))
    if values:
        own = [shares[n] or math.nan for n in shown]
        look = canvas.look(0, linestyle="", marker="|", markersize=11)
        axes.plot(own, range(len(shown)), label="predicted", **look)
    if seen := [
        (row, m.measured, m.low, m.high)
        for row, n in enumerate(shown)
        if (m := found.get(n)) and m.measured
    ]:
        rows, middles, lows, highs = zip(*seen, strict=True)
        look = canvas.look(1, linestyle="", markerfacecolor="none", markersize=4.5)
        axes.plot(middles, rows, label="measured", **look)
        axes.hlines(rows, lows, highs, color=look["color"], linewidth=0.8)
    names = [
        canvas.short(spec.diagram.names[n], 18) + " (down)" * (n in spec.diagram.down)
        for n in shown
    ]
    axes.set_yticks(range(len(shown)), names)
    axes.set(xlabel="share of the time", ylim=(len(shown) - 0.4, -0.6))
    canvas.plain_ticks(axes.xaxis, sizes := [shares[n] for n in shown if shares[n]])
    axes.set_xlim(left=max(axes.get_xlim()[0], min(sizes, default=0) / 10))
    canvas.legend_below(figure, axes)
    some = f", for the {len(shown)} likeliest states" * (len(shown) < len(shares))
    return Chart("time-in-states", "Time in each state", f"In the long run{where}{some}.", figure)


def _curve(name: str, end: float, kernel: Kernel | None, measured: Measured, where: str) -> Chart:
    """Where it stays near 1, what it lacks of 1 is drawn."""
    symbol, title, caption = _CURVES[name]
    unit, size = tabular.display_unit("s", end)
    marks = [
        (end * n / 10 / size, m)
        for n in range(1, 11)
        if (m := measured.get(name + f".{n}" * (n < 10)))
    ]
    times, chances = mission.curve(kernel, end) if kernel else ((), ())
    is_flipped = max([*chances, *(m.measured or 0 for _, m in marks), 0]) > 0.001
    figure, axes = canvas.panel(2.8)
    if len(times):
        own = [1 - each if is_flipped else each for each in chances]
        axes.plot([each / size for each in times], own, label="predicted", **canvas.line_look(0))
    if is_flipped:
        marks = [
            (
                x,
                MeasureResult(
                    "1", None, 1 - (m.measured or 0), 1 - (m.high or 0), 1 - (m.low or 0)
                ),
            )
            for x, m in marks
        ]
    canvas.measured(axes, marks, 1, 1)
    for each in axes.containers:
        each.set_label("measured")
    axes.set(xlabel=canvas.with_unit("t", unit), ylabel=symbol if is_flipped else f"1 − {symbol}")
    axes.set_xlim(left=0)
    canvas.plain_ticks(axes.yaxis)
    canvas.legend_below(figure, axes)
    return Chart(name, title, f"{caption}{where}, with 95% intervals.", figure)


def charts(run: StoredRun) -> Iterator[Chart]:
    spec, where = run.scenario.points[0].spec, wording.at_point(run.result.points[0])
    assert isinstance(spec, StatesSpec)
    if len(spec.states) <= limits.DRAWN_STATES:
        caption = "It starts at the top, and a dark frame means down."
        yield Chart("diagram", "The diagram", caption, diagram.draw(spec.diagram))
    predicted, measured = predict(spec).values, _measured(run)
    values = predicted if isinstance(predicted, Values) else None
    if "time_in.0" in measured or (values and "unavailability" in values):
        yield _times(spec, values, measured, where)
    for name in (each for each in _CURVES if each in predicted):
        kernel = values and (values.until_down if name == "unreliability" else values.kernel)
        yield _curve(name, spec.mission or 0, kernel or None, measured, where)
