"""`report.html`: one file that needs no network."""

from __future__ import annotations

import re
import shlex
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from pathlib import Path

from markupsafe import Markup

from loopbed_analysis.result import Result
from loopbed_analysis.showing.figures import canvas, comparison, sweeps, timeline
from loopbed_analysis.showing.figures.canvas import Chart
from loopbed_analysis.showing.figures.models import service
from loopbed_analysis.showing.pages import render
from loopbed_analysis.store import layout
from loopbed_analysis.store.reader import StoredRun
from loopbed_core import models
from loopbed_core.system.files import write_atomically, writing

Plan = dict[str, list[Callable[[StoredRun], Iterator[Chart]]]]
#: What a run of drills records beside its options.
_NO_OPTIONS = ("given", "digest", "drill")


def _drawn(run: StoredRun, plan: Plan) -> dict[str, list[Chart]]:
    with canvas.styled():
        drawn = {title: [c for draw in draws for c in draw(run)] for title, draws in plan.items()}
    return {title: charts for title, charts in drawn.items() if charts}


def sections(run: StoredRun) -> dict[str, list[Chart]]:
    package, model = "loopbed_analysis.showing.figures.models", run.scenario.model
    if models.MODELS[model].drilled:
        return _drawn(run, {"Outages": [service.outages], "Downtime": [service.downtime]})
    own = [models.part(package, model, "charts")] if find_spec(f"{package}.{model}") else []
    plan: Plan = {
        "What went wrong": [timeline.episode],
        "Measured against predicted": [comparison.agreement],
        "Along the sweep": [sweeps.curves],
        "The system at work": [*own, timeline.states],
        "What matters most, and how the run went": [
            comparison.sensitivity,
            comparison.convergence,
            comparison.lateness,
        ],
    }
    return _drawn(run, plan)


def command(result: Result) -> str:
    """What repeats the run, from within its folder."""
    words = ["loopbed", "run", layout.SCENARIO, "--seed", str(result.seed)]
    given = result.options.get("given", layout.ADAPTIVE_OPTIONS)
    for name, value in result.options.items():
        if name in _NO_OPTIONS or (name in layout.ADAPTIVE_OPTIONS and name not in given):
            continue
        for each in value if isinstance(value, list) else [value]:
            text = f"{each:.15g}" if isinstance(each, float) else str(each)
            words.append(f"--{name.replace('_', '-')}")
            if each is not True:
                words.append(f"{text}s" if name == "budget" else text)
    return shlex.join(words)


def _inline(chart: Chart) -> Markup:
    """Matplotlib escapes the text in its SVG, so that is safe as it stands."""
    svg = canvas.render(chart.figure, "svg").decode()
    return Markup(svg[svg.index("<svg") :])


def to_html(run: StoredRun, drawn: dict[str, list[Chart]]) -> str:
    return render(
        "report_drills.html" if models.MODELS[run.scenario.model].drilled else "report.html",
        run=run,
        result=run.result,
        charts={title: [(c, _inline(c)) for c in charts] for title, charts in drawn.items()},
        command=command(run.result),
        scenario=run.scenario.to_yaml(),
    )


def write_report(folder: Path, figures: str | None = None) -> Path:
    """Write the report; with `figures`, each figure too, in that format."""
    run = StoredRun(folder)
    drawn = sections(run)
    write_atomically(path := folder / layout.REPORT, to_html(run, drawn))
    if figures:
        with writing(folder / layout.FIGURES):
            (folder / layout.FIGURES).mkdir(exist_ok=True)
        for chart in (chart for charts in drawn.values() for chart in charts):
            name = re.sub(r"[^\w.-]", "-", chart.name)
            canvas.save(chart.figure, folder / layout.FIGURES / f"{name}.{figures}")
    return path
