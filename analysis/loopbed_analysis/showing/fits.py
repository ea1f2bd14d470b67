"""The `FitResult` that users get: the plain one, which can be drawn."""

from pathlib import Path

from loopbed_analysis.field.fitting import ranking


class FitResult(ranking.FitResult):
    def _repr_html_(self) -> str:
        from loopbed_analysis.showing.pages import render

        return render("notebook_fit.html", result=self)

    def plot(self, path: str | Path) -> None:
        """Save the data's survival curves against the fits, as SVG, PNG or PDF."""
        from loopbed_analysis.showing.figures import canvas, survival

        canvas.save(survival.draw(self), Path(path))
