"""The Kaplan-Meier curves of field data, against the fitted laws."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from loopbed_analysis.field.fitting.likelihood import FAMILIES, kaplan_meier
from loopbed_analysis.field.fitting.ranking import FitResult
from loopbed_analysis.showing.figures import canvas
from loopbed_analysis.showing.tabular import display_unit


@canvas.styled()
def draw(result: FitResult) -> Figure:
    named = {"up time": result.up, "repair time": result.down}
    shown = {name: fitted for name, fitted in named.items() if fitted.sample.total}
    figure, panels = canvas.panels(max(len(shown), 1), 4.2)
    for axes, (name, fitted) in zip(panels, shown.items(), strict=False):
        seen = np.append(fitted.sample.ended, fitted.sample.censored)
        seen = seen[seen > 0]
        unit, size = display_unit("s", float(np.median(seen)))
        grid = np.geomspace(seen.min() / 2, seen.max(), 600)
        times, left = kaplan_meier(fitted.sample)
        curve = np.append(1, left)[np.searchsorted(times, grid, side="right")]
        axes.step(
            grid / size, curve, color=canvas.INK, linewidth=2, where="post", label="Kaplan-Meier"
        )
        for fit in fitted.fits:
            behind = fit.aic - fitted.fits[0].aic
            label = f"{fit.dist}, " + (f"AIC +{behind:.1f}" if behind else "best")
            look = canvas.line_look(list(FAMILIES).index(fit.dist))
            axes.plot(grid / size, fit.law.sf(grid), label=label, **look)
        axes.set(xlabel=f"{name} ({unit})", ylabel="share that lasts longer")
        axes.set_title(f"{fitted.events:,} ended, {fitted.censored:,} censored")
        canvas.plain_ticks(axes.xaxis, [grid[0], grid[-1]])
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.18))
    return figure
