"""`loopbed.predict` and `loopbed.run`, and what takes their stored runs."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from msgspec.structs import asdict, replace

from loopbed.scenarios.loading import Source, load
from loopbed_analysis.judging.improvements import improvements
from loopbed_analysis.judging.points import unjudged
from loopbed_analysis.judging.verdict import Judge
from loopbed_analysis.predicting.knobs import predict_fully
from loopbed_analysis.predicting.prediction import refuse_if_unpredicted
from loopbed_analysis.result import PointResult
from loopbed_analysis.showing.notebook import Comparison, Result
from loopbed_analysis.store.reader import StoredRun
from loopbed_core import __version__
from loopbed_core.errors import InputError, option, quoted
from loopbed_core.models import MODELS
from loopbed_core.models.service import ServiceSpec
from loopbed_core.scenarios.scenario import Point, Scenario


def _predicted(scenario: Scenario, point: Point) -> PointResult:
    prediction = predict_fully(scenario.model, point)
    refuse_if_unpredicted(scenario, point, prediction)
    return unjudged(Judge(point.spec.own_measures, prediction), point.params)


def predict(scenario: Source) -> Result:
    """The prediction alone, for each point."""
    loaded = load(scenario)
    loaded.check_known()
    points = [_predicted(loaded, point) for point in loaded.points]
    if not all(point.measures for point in points):
        raise InputError(
            f"{loaded.document.name}: a script alone has no prediction; use `loopbed run`"
        )
    for point, given in zip(points, loaded.points, strict=True):
        if isinstance(given.spec, ServiceSpec):
            point.improvements = improvements(given.spec)
        if given.spec.scripted:
            point.notes.append("this predicts the random failures alone, without the script")
    return Result(
        model=loaded.model,
        title=loaded.title,
        status="predicted",
        versions={"loopbed": __version__},
        notes=list(loaded.notes),
        points=points,
    )


def run(
    scenario: Source = "loop-networks",
    *,
    on: Literal["local", "sim", "docker", "external"] = "local",
    seed: int | None = None,
    broker: str | None = None,
    group: str | None = None,
    precision: float | str | None = None,
    tolerance: float | str | None = None,
    one_sided: bool = False,
    budget: float | str | None = None,
    cycles: int | None = None,
    sampling: Literal["auto", "plain"] = "auto",
    machine: type | str | None = None,
    node_command: Sequence[str] = (),
    clock: Literal["virtual", "real"] = "virtual",
    speed: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    report: bool = True,
    system: str | os.PathLike[str] | None = None,
    copies: int | None = None,
    yes: bool = False,
    rarest: float | str | None = None,
) -> Result:
    """Emulate, measure and compare. The options are those of `loopbed run`.

    Files are written only if `out` is given. After Ctrl-C the partial result is returned, with
    the status "interrupted". Raises `InputError` or `InfrastructureError`.
    """
    given = {
        name: value for name, value in locals().items() if name not in ("scenario", "out", "report")
    }
    from loopbed.options import DrillOptions, Options
    from loopbed.running.runner import Run
    from loopbed.running.work import Unwatched, Work
    from loopbed_analysis.store.writer import RunFolder

    loaded = load(scenario)
    work: Work
    if MODELS[loaded.model].drilled:
        from loopbed.running.drilling import Drilling

        work = Drilling(loaded, DrillOptions.checked(loaded, **given), Unwatched())
        if warning := not yes and work.target.warning:
            raise InputError(f"{warning}; pass yes=True to go ahead")
    else:
        work = Run(loaded, Options.checked(loaded, **given), Unwatched())
    result = work.execute(None if out is None else RunFolder.create(Path(out), loaded))
    if out is not None and report:
        from loopbed_analysis.showing.report import write_report

        write_report(Path(out))
    if work.failure:
        raise work.failure
    return result


def _stored(run: Result | str | os.PathLike[str]) -> StoredRun:
    if isinstance(run, str | os.PathLike):
        return StoredRun(Path(run))
    if not isinstance(run, Result):
        raise InputError(f"expected a run's folder or its result, got {quoted(run)}")
    if run.folder:
        return StoredRun(Path(run.folder))
    if MODELS[run.model].drilled:
        raise InputError("drills are compared by their folders; give `loopbed.run` an `out`")
    unstored = StoredRun(Path(run.title))
    unstored.result, unstored.drill_records = run, []
    return unstored


def open_run(folder: str | os.PathLike[str]) -> Result:
    """The result that a run has stored, also if it is unfinished or of an earlier release."""
    from loopbed_analysis.showing.account import with_account

    run = _stored(folder)
    return replace(Result(**asdict(with_account(run))), folder=str(run.path))


def compare(
    before: Result | str | os.PathLike[str],
    after: Result | str | os.PathLike[str],
    *,
    tolerance: float | str = "5%",
) -> Comparison:
    """Whether the second run is better or worse. Each is a folder, or what `run` has returned."""
    from loopbed.options import parse_share
    from loopbed_analysis.showing import comparing

    share = option("tolerance", tolerance, parse_share)
    return Comparison(**asdict(comparing.compare(_stored(before), _stored(after), share)))
