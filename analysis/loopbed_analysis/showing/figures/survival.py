"""The survival curves of field data, against the fitted distributions."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from loopbed_analysis.field.fitting.curves import survival_curve
from loopbed_analysis.field.fitting.likelihood import FAMILIES
from loopbed_analysis.field.fitting.ranking import FitResult
from loopbed_analysis.showing.figures import canvas
from loopbed_analysis.showing.tabular import display_unit
from loopbed_core.units import format_duration


@canvas.styled()
def draw(result: FitResult) -> Figure:
    named = {"up time": result.up, "repair time": result.down}
    shown = {name: fitted for name, fitted in named.items() if fitted.sample.total}
    figure, panels = canvas.panels(max(len(shown), 1), 4.2)
    for axes, (name, fitted) in zip(panels, shown.items(), strict=False):
        curve = survival_curve(fitted.sample)
        seen = np.append(fitted.sample.lower, fitted.sample.upper)
        seen = seen[(seen > curve.start) & np.isfinite(seen)]
        unit, size = display_unit("s", float(np.median(seen)))
        grid = np.geomspace(max(seen.min() / 2, curve.start), seen.max(), 600)
        ink: dict[str, Any] = {"color": canvas.INK, "label": curve.method}
        if fitted.in_intervals:  # between the bounds, the data do not say where the curve runs
            axes.plot(curve.times / size, curve.left, "o", markersize=4, zorder=3, **ink)
        else:
            steps = np.append(1, curve.left)[np.searchsorted(curve.times, grid, side="right")]
            axes.step(grid / size, steps, linewidth=2, where="post", **ink)
        for fit in fitted.fits:
            behind = fit.aic - fitted.fits[0].aic
            label = f"{fit.dist}, " + (f"AIC +{behind:.1f}" if behind else "best")
            look = canvas.line_look(list(FAMILIES).index(fit.dist))
            reached = fit.distribution.log_sf(np.array([curve.start]))
            axes.plot(
                grid / size, np.exp(fit.distribution.log_sf(grid) - reached), label=label, **look
            )
        of = f",\nof those that reach {format_duration(curve.start)}" if curve.start else ""
        axes.set(xlabel=f"{name} ({unit})", ylabel=f"share that lasts longer{of}")
        axes.set_title(f"{fitted.events:,} ended, {fitted.censored:,} censored")
        canvas.plain_ticks(axes.xaxis, [grid[0], grid[-1]])
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.18))
    return figure
