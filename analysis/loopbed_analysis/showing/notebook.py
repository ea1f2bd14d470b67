"""The results that users get: the plain ones, which a notebook can show."""

from typing import Any

import msgspec

from loopbed_analysis import result
from loopbed_analysis.showing import comparing, comparison_wording


def _html(template: str, **values: object) -> str:
    from loopbed_analysis.showing.pages import render

    return render(template, **values)


class Result(result.Result):
    def _repr_html_(self) -> str:
        return _html("notebook.html", result=self)


class Comparison(comparing.Comparison):
    def to_dict(self) -> dict[str, Any]:
        return dict(msgspec.to_builtins(self))

    def to_json(self) -> str:
        return msgspec.json.format(msgspec.json.encode(self), indent=1).decode() + "\n"

    def records(self) -> list[dict[str, Any]]:
        """A flat row for each change, as `pandas.DataFrame` takes them."""
        return list(map(msgspec.structs.asdict, self.changes))

    def _repr_html_(self) -> str:
        return _html("notebook_comparison.html", comparison=self, words=comparison_wording)
