"""Turns a violation into `counterexample.yaml`, or says why it cannot."""

from __future__ import annotations

import shlex
import textwrap
from collections.abc import Sequence

import yaml
from msgspec.structs import replace

from loopbed.options import Options
from loopbed_analysis.predicting.prediction import predict_point
from loopbed_analysis.store.writer import RunFolder
from loopbed_core.errors import InfrastructureError, printable
from loopbed_core.scenarios.scenario import VERSION, make_spec
from loopbed_core.tally import Tally, Violation
from loopbed_orchestrator.campaign.experiment import (
    Backend,
    Experiment,
    LacksFeature,
    experiment_for,
)
from loopbed_orchestrator.compared.counterexample import Keys, Search

_NONE = "there is no counterexample.yaml"


def _same_nodes(options: Options) -> list[str]:
    """The options that put these nodes in the loop."""
    words = [] if options.on == "local" else ["--on", options.on]
    if options.on == "external":
        words += ["--broker", options.broker, "--group", options.group or ""]
    if options.machine_name:
        words += ["--machine", options.machine_name]
    return words + [
        word for each in options.node_command or [] for word in ("--node-command", each)
    ]


def _to_yaml(model: str, keys: Keys, violation: Violation) -> str:
    about = "Exits 1 with the nodes that it was found with, and 0 with loopbed's own."
    comment = textwrap.wrap(printable(f"{about} In that run, {violation.message}."), 98)
    head = {"version": VERSION, "title": f"A counterexample to '{violation.rule}'", "model": model}
    body = yaml.safe_dump(head | keys, sort_keys=False, default_flow_style=None)
    return "".join(f"# {line}\n" for line in comment) + body


async def add_counterexample(
    model: str, tallies: Sequence[Tally], options: Options, backend: Backend, folder: RunFolder
) -> None:
    """For the first violation that a script can show; its `replay` then says what came of it."""

    def experiment_of(keys: Keys) -> Experiment:
        spec = make_spec(model, keys)
        return experiment_for(model, spec, predict_point(model, spec).given)

    search, shown = Search(backend, experiment_of), tallies[0]
    replay = f"{_NONE}, since no short script showed it again; --seed {options.seed} does"
    try:
        for tally in tallies:
            if keys := await search.find(tally.suspects, tally.violations[0].rule):
                shown = tally
                path = folder.write_counterexample(_to_yaml(model, keys, tally.violations[0]))
                command = shlex.join(["loopbed", "run", str(path), *_same_nodes(options)])
                steps = len(keys["script"])
                replay = f"to replay it in {steps} step{'s' * (steps != 1)}: {command}"
                break
    except LacksFeature as lack:
        replay = (
            f"{_NONE}, since {lack} and so cannot replay it; --seed {options.seed} shows it again"
        )
    except InfrastructureError as error:
        replay = f"{_NONE}, since the search for one failed: {error}"
    shown.violations = [replace(shown.violations[0], replay=replay)]
