"""`loopbed.solve`: a solution for each point, with the prediction at it."""

from __future__ import annotations

from loopbed.scenarios.loading import Source, load
from loopbed_analysis.judging.points import unjudged
from loopbed_analysis.judging.verdict import Judge
from loopbed_analysis.predicting.knobs import find_knob, knobs
from loopbed_analysis.predicting.prediction import refuse_if_unpredicted
from loopbed_analysis.predicting.solve import Target
from loopbed_analysis.predicting.solve import solve as search
from loopbed_analysis.result import PointResult
from loopbed_analysis.showing.notebook import Result
from loopbed_core import __version__
from loopbed_core.errors import InputError, hint, option, quoted
from loopbed_core.scenarios.document import normal_key
from loopbed_core.scenarios.scenario import Point, Scenario
from loopbed_core.units import format_duration, format_number, minutes_note


def _solve_point(
    scenario: Scenario, point: Point, key: str, target: Target, aim: str
) -> PointResult:
    model = scenario.model
    if point.spec.scripted:
        raise InputError("a script has no prediction to solve")
    if not (knob := find_knob(model, point, key)):
        if key == "link_mttf" and hasattr(point.spec, key):
            raise InputError("--for: link_mttf needs link_mttr; add it, as in --set link_mttr=8h")
        known = [each.key for each in knobs(model, point)]
        raise InputError(f"--for: {quoted(key)} is no numeric key here; {hint(key, known)}")
    if knob.value and (now := knob.predict(knob.value)):
        refuse_if_unpredicted(scenario, point, now)
    value, reached, jumps = search(knob, target)
    if not (prediction := knob.predict(value)) or target.measure.tallied not in prediction.values:
        raise InputError(f"--for: no value of {knob.key} gives a prediction")
    params = {name: written for name, written in point.params.items() if name != key}
    found = unjudged(Judge(point.spec.own_measures, prediction), params)
    found.solution, found.reached = value, reached
    shown = (
        format_duration(value, 5)
        if knob.kind == "duration"
        else format_number(value, 9 if value < 1 else 6)
    )
    note = f"{knob.key}: {shown} " + ("meets" if reached else "comes closest, but no value meets")
    found.notes.insert(0, f"{note} the target {aim}")
    if jumps:
        found.notes[0] += f"; {target.measure.name} jumps past it there"
    elif not reached:
        above = (prediction.values[target.measure.tallied] > target.value) != bool(
            target.measure.complement
        )
        found.notes[0] += f"; {target.measure.name} stays {'above' if above else 'below'} it"
    return found


def solve(scenario: Source, key: str, target: str) -> Result:
    """The value of a numeric key that meets a target, such as "mttf=10y", for each point."""
    scenario, aim = load(scenario), str(target)
    key, measures = normal_key(str(key)), scenario.points[0].spec.own_measures
    goal = option("target", aim, lambda text: Target.parse(text, measures))
    scenario.check_known(sought=key)
    # A sweep over the key itself is dropped: its first value is only where the search starts.
    points = [point for point in scenario.points if not point.choices.get(key)]
    return Result(
        model=scenario.model,
        title=scenario.title,
        status="predicted",
        options={"for": key, "target": aim},
        versions={"loopbed": __version__},
        notes=[*scenario.notes, *filter(None, [minutes_note(aim.partition("=")[2])])],
        points=[_solve_point(scenario, point, key, goal, aim) for point in points],
    )
