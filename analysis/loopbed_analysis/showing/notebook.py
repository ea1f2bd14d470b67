"""The `Result` that users get: the plain one, which a notebook can show."""

from loopbed_analysis import result


class Result(result.Result):
    def _repr_html_(self) -> str:
        from loopbed_analysis.showing.pages import render

        return render("notebook.html", result=self)
