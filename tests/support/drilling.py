"""Scenarios and system files for the toy service, and drills with made-up costs."""

import itertools
import json
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import yaml

import loopbed
from loopbed_analysis.judging.points import unjudged
from loopbed_analysis.judging.verdict import Judge
from loopbed_analysis.predicting.prediction import predict_point
from loopbed_analysis.result import Result
from loopbed_analysis.showing.comparing import compare
from loopbed_core.drills import Background, Drill, DrillRecord
from loopbed_drills.checkers.advice import Adviser
from loopbed_drills.checkers.replay import Replay
from loopbed_drills.running.planner import Planner
from loopbed_drills.settings import Settings
from loopbed_drills.showing.result import fill
from support import ROOT

TOY = ROOT / "tests/support/toy_service.py"
EXAMPLES = ROOT / "examples/drills"
#: For a test of something else, so that the survey is nearly enough to agree.
BRIEF = "--rarest=99%"


def service(members=("a", "b"), shared=None, slo=None, **keys):
    tier = {"mttf": "60 d", "repair": "1 h", "failover": "0.8 s", "serving": "all"}
    scenario = {"model": "service", "tiers": {"web": {"members": list(members)} | tier | keys}}
    return scenario | {key: v for key, v in {"shared": shared, "slo": slo}.items() if v}


def toy_system(members=("a", "b"), **keys):
    system = {
        "processes": {m: [sys.executable, "-S", str(TOY), f"$PORT_{m.upper()}"] for m in members},
        "ports": list(members),
        "probe": {"python": f"{TOY}:ask", "every": "100 ms", "timeout": "3 s"},
        "faults": ["kill"],
        "settle": "400 ms",
        "patience": "3 s",
    }
    return {key: value for key, value in (system | keys).items() if value is not None}


def files(scenario, system):
    """The arguments of `loopbed run`."""
    Path("service.json").write_text(json.dumps(scenario))
    text = system if isinstance(system, str) else yaml.safe_dump(system, sort_keys=False)
    Path("system.yaml").write_text(text)
    return ["service.json", "--system=system.yaml", "--seed=1"]


def drill_records(folder):
    path = Path(folder) / "drills.jsonl"
    return path.read_text().count("\n") if path.exists() else 0


EVERY, HELD = 0.05, 40


def planned(scenario, seed=0, faults=("kill", "pause"), leader=False, earlier=(), **keys):
    """The real planner and checkers, as a run with these settings would have them."""
    spec = loopbed.load(scenario).points[0].spec
    usual = {
        "faults": {t.name: dict.fromkeys(faults, 1 / len(faults)) for t in spec.tiers if t.drill},
        "blackouts": faults,
        "every": EVERY,
        "timeout": 1,
        "settle": HELD * EVERY,
        "patience": 30,
        "background": 0.001,
        "tolerance": 0.05,
        "rarest": 0.1,
        "seed": seed,
        "led": ["web"] if leader else [],
    }
    replay, adviser = Replay(spec, Settings(**usual | keys)), Adviser()
    replay.led |= set(replay.settings.led)
    for drill_record in earlier:
        replay.accept(drill_record)

    def advise():
        return adviser.advise(replay.evidence())

    return Planner(spec, replay.settings, advise, replay.drills), replay


def made_up_drill_record(plan, cost, rng, leader=False, errors=None, stray=0.0):
    """With `leader`, the member `a` is known to lead."""
    need, members, role = plan.need, plan.members, None
    fail = {"single": members[0], "pair": members[-1]}.get(need.kind, need.of)
    if leader and need.kind == "single":
        follower = next((each for each in members if each != "a"), None)
        fail = {"leader": "a", "follower": follower, None: fail}[need.role]
        role = "leader" if fail == "a" else "follower"
    down = {"single": [], "shared": [], "pair": members[:1]}.get(need.kind, members)
    asked = SimpleNamespace(kind=need.kind, fail=fail, fault=plan.fault, repeat=need.repeat)
    asked.watched = plan.watch
    seconds = 1 if need.kind == "blackout" else cost(asked, rng)
    stretches = 0 if need.kind in ("blackout", "deploy") else max(int(plan.watch / 2) - 2, 1)
    held = [errors(asked, rng) if errors else rng.binomial(HELD, stray) for _ in range(stretches)]
    others = 120 if need.kind == "deploy" else 80
    failed = int((seconds or 0) / EVERY + (0.5 if need.kind == "deploy" else rng.random()))
    drill = Drill(
        *(need.kind, list(down), fail, plan.fault),
        *(int(failed + sum(held) + rng.binomial(others, stray)) * EVERY, 0, seconds is None),
        repeat=need.repeat,
        survey=need.survey,
        role=role,
        probes=HELD * stretches + others + failed,
        held=HELD * stretches,
        held_failed=int(HELD * stretches if seconds is None else sum(held)),
        held_errors=[int(each) for each in held if each],
        watched=plan.watch,
    )
    idle = int(rng.binomial(20, stray))
    return DrillRecord(
        drill, 1, EVERY, drill.probes, 0, [], Background(20, idle, idle, "stray" * bool(idle))
    )


def judged(evidence, stopped="verdict"):
    """The point, and its violations."""
    spec = evidence.spec
    point = unjudged(Judge(spec.own_measures, predict_point("service", spec)), {})
    return point, fill(point, evidence, stopped)


def made_up(scenario, cost, seed=0, *, most=10**6, errors=None, stray=0.0, copies=1, **options):
    """A run on made-up drills. `cost(drill, rng)` gives seconds, or None for a hang.

    `errors(drill, rng)` gives the failures in 2 s while the fault is held on; `stray` is the
    background.
    """
    planner, replay = planned(scenario, seed, **options)
    rng = np.random.default_rng(seed)
    while len(replay.drills) < most and not planner.is_over:
        plans = list(itertools.islice(iter(planner.take, None), copies))
        for plan in plans:
            replay.accept(
                made_up_drill_record(plan, cost, rng, options.get("leader"), errors, stray)
            )
        planner.end(*plans)
    return judged(replay.evidence())


def made_up_run(scenario, cost, **options):
    """What stands in for its folder."""
    point, violations = made_up(scenario, cost, **options)
    run = {"status": "finished", "verdict": point.verdict, "timing": {"wall_s": 60.0}}
    result = Result(model="service", title="T", **run, violations=violations, points=[point])
    records = [SimpleNamespace(every=EVERY)]
    return SimpleNamespace(
        path="run", result=result, scenario=loopbed.load(scenario), drill_records=records
    )


def compared(before, after, tolerance=0.05):
    return compare(before, after, tolerance)


def study(failover, members, serving, runs, *, coverage="100%", **options):
    """Runs against a promise of 2 s. `failover(rng)` gives what one takes, or None for a hang."""
    keys = {"need": members - 1, "failover": "2 s", "serving": serving, "coverage": coverage}
    scenario = service("abcde"[:members], **keys)

    def cost(order, rng):
        if serving == "one":
            return failover(rng) if order.fail == "a" else 0
        return (seconds := failover(rng)) and seconds / members

    return [
        made_up(scenario, cost, seed, most=650, copies=10, **options)[0] for seed in range(runs)
    ]


def steady(mean):
    return lambda rng: rng.gamma(8, mean / 8)


def flawed(share, seconds):
    return lambda rng: seconds if rng.random() < share else 0.25
