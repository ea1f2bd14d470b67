"""Curves of the measures along swept keys."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Sequence

from loopbed_analysis.result import MeasureResult
from loopbed_analysis.showing import tabular, wording
from loopbed_analysis.showing.figures import canvas
from loopbed_analysis.showing.figures.canvas import Chart
from loopbed_analysis.store.reader import StoredRun
from loopbed_core import units
from loopbed_core.errors import Invalid

_MOST_LINES, _MOST_KEYS = 7, 2


def _axis(values: Sequence[object]) -> tuple[list[float], str] | None:
    """Swept values as numbers, and their unit; None if they are no numbers."""
    for parse in (units.parse_number, units.parse_probability):
        with contextlib.suppress(Invalid):
            return [parse(value) for value in values], ""
    with contextlib.suppress(Invalid):
        seconds = [units.parse_duration(value) for value in values]
        unit, size = tabular.display_unit("s", sorted(seconds)[len(seconds) // 2])
        return [each / size for each in seconds], unit
    return None


def _curves(run: StoredRun, key: str, by: str | None, name: str) -> Chart | None:
    sweep = run.scenario.document.data["sweep"]
    numeric = _axis(sweep[key])
    xs, x_unit = numeric or ([float(n) for n in range(len(sweep[key]))], "")
    lines: dict[int, list[tuple[float, MeasureResult]]] = {}
    for given, point in zip(run.scenario.points, run.result.points, strict=True):
        held = not any(choice for other, choice in given.choices.items() if other not in (key, by))
        measure = point.measures.get(name)
        if (
            held
            and measure
            and measure.predicted is not None
            and given.choices.get(by or "", 0) < _MOST_LINES
        ):
            lines.setdefault(given.choices.get(by or "", 0), []).append(
                (xs[given.choices[key]], measure)
            )
    measures = [measure for line in lines.values() for _, measure in line]
    predicted = [measure.predicted or 0 for measure in measures]
    if len({f"{value:.9g}" for value in predicted}) < 2:
        return None
    unit, size = tabular.display_unit(measures[0].unit, sorted(predicted)[len(predicted) // 2])
    figure, axes = canvas.panel(2.8 + 0.1 * len(lines))
    for series, line in lines.items():
        line.sort(key=lambda pair: pair[0])
        look = canvas.look(series)
        curve = look | (
            {"marker": ""} if numeric else {"marker": "_", "linestyle": "", "markersize": 22}
        )
        axes.plot(
            [x for x, _ in line],
            [(m.predicted or 0) / size for _, m in line],
            linewidth=1.1,
            **curve,
        )
        canvas.measured(axes, line, size, series)
        if by:
            label = wording.written(sweep[by][series])
            axes.plot(
                [],
                [],
                label=canvas.short(f"{by}: {label}" if _axis(sweep[by]) else label),
                markerfacecolor="none",
                **look,
            )
    shown = tabular.label(run.result.model, name)
    axes.set(xlabel=canvas.with_unit(key, x_unit), ylabel=canvas.with_unit(shown, unit))
    canvas.plain_ticks(axes.yaxis, [value / size for value in predicted if math.isfinite(value)])
    if numeric:
        canvas.plain_ticks(axes.xaxis, xs)
    else:
        names = [canvas.short(wording.written(value), 18) for value in sweep[key]]
        axes.set_xticks(xs[:12], names[:12], rotation=25, ha="right")
        axes.margins(x=0.15)
    canvas.legend_below(figure, axes)
    held_at = wording.label(
        {other: values[0] for other, values in sweep.items() if other not in (key, by)}
    )
    caption = "Lines are predicted, marks measured."
    if held_at:
        caption += f" At {held_at}."
    return Chart(f"sweep-{key}-{name}", f"{shown} along {key}", caption, figure)


def curves(run: StoredRun) -> Iterator[Chart]:
    sweep = {
        key: v for key, v in (run.scenario.document.data.get("sweep") or {}).items() if len(v) > 1
    }
    longest = sorted(sweep, key=lambda key: -len(sweep[key]))
    numeric = [key for key in longest if _axis(sweep[key])]
    measures = tabular.with_role(
        run.result.model, run.result.points[0].measures, "judged", "predicted"
    )
    for key in numeric[:_MOST_KEYS] or longest[:1]:
        others = sorted(
            (other for other in longest if other != key), key=lambda each: each in numeric
        )
        for name in measures:
            if f"un{name}" not in measures and (
                chart := _curves(run, key, next(iter(others), None), name)
            ):
                yield chart
