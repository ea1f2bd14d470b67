"""What `loopbed fit` prints."""

from __future__ import annotations

from loopbed_analysis.field.fitting.ranking import FitResult
from loopbed_analysis.showing import tabular
from loopbed_analysis.showing.console import console, say, table, verbatim
from loopbed_core.units import format_number

_HEADINGS = {
    "loop": "For a loop scenario, taking a unit as one processor",
    "service": "For a tier of a service scenario, taking a unit as one member",
}


def _estimated(name: str, value: float, low: float, high: float) -> str:
    unit, size = ("", 1.0) if name in ("shape", "sigma") else tabular.display_unit("s", value)
    value_, low_, high_ = (format_number(each / size) for each in (value, low, high))
    return f"{value_} {unit}".strip() + f" ({low_} to {high_})"


def show_fit(result: FitResult) -> None:
    out = console()
    for note in result.notes:
        say(out, f"> {note}")
    if result.unavailability is not None:
        say(out, f"\nobserved unavailability: {format_number(result.unavailability, 5)}")
    for name, fitted in ("up times", result.up), ("repair times", result.down):
        if fitted.events or fitted.censored:
            say(out, f"\n{name}: {fitted.events:,} ended, {fitted.censored:,} censored", "bold")
        made = table("distribution", "AIC", "parameters (95% interval)", "mean (95% interval)")
        for fit in fitted.fits:
            parts = [
                f"{key} {_estimated(key, *ends)}"
                for key, ends in fit.values.items()
                if key != "mean"
            ]
            behind = f"+{fit.aic - fitted.fits[0].aic:.1f}" if fit is not fitted.fits[0] else "best"
            made.add_row(
                fit.dist, behind, "\n".join(parts), _estimated("mean", *fit.values["mean"])
            )
        if fitted.fits:
            out.print(made)
        for dist, why in fitted.failed.items():
            say(out, f"> no {dist} fit: {why}")
    if result.lines:
        verbatim(out, f"\n# {_HEADINGS[result.model]}:", "bold")
        verbatim(out, "\n".join(result.lines))
