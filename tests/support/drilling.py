"""Scenarios and system files for the toy service, and drills with made-up costs."""

import json
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import yaml

import loopbed
from loopbed_analysis.judging.drills.judge import DrillJudge
from loopbed_analysis.judging.drills.terms import Terms
from loopbed_analysis.predicting.prediction import predict_point
from loopbed_core.drills import Background, Drill
from loopbed_drills.running.planner import Planner
from support import ROOT

TOY = ROOT / "tests/support/toy_service.py"
EXAMPLES = ROOT / "examples/drills"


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


def strips(folder):
    path = Path(folder) / "drills.jsonl"
    return path.read_text().count("\n") if path.exists() else 0


EVERY, HELD = 0.05, 40


def planned(scenario, seed=0, cycles=None, faults=("kill", "pause"), leader=False, **terms):
    """The real planner and judge, as a run with these options would have them."""
    spec = loopbed.load(scenario).points[0].spec
    usual = {"background": 0.001, "rarest": 0.1, "aimed": ["web"] if leader else []}
    usual["may_fall_short"] = bool(cycles) and "rarest" not in terms
    judge = DrillJudge(spec, predict_point("service", spec), Terms(EVERY, 0.05, **usual | terms))
    shares = dict.fromkeys(faults, 1)
    return Planner(spec, shares, judge, seed, cycles=cycles, blackout_fault=faults[0]), judge


def made_up_drill(order, cost, rng, leader=False, errors=None, stray=0.0):
    """With `leader`, the member `a` is known to lead."""
    role = None
    if leader and order.kind == "single":
        followers = (each for each in order.candidates if each != "a")
        member = {"leader": "a", "follower": next(followers, None), None: order.fail}[order.aim]
        order, role = replace(order, fail=member), "leader" if member == "a" else "follower"
    if order.kind == "deploy":
        seconds = cost(order, rng)
        failed = round((seconds or 0) / EVERY) + int(rng.binomial(120, stray))
        what = "deploy", list(order.members), order.fail, order.fault
        return Drill(*what, failed * EVERY, 0, seconds is None, order.repeat, probes=120)
    seconds = 1 if order.kind == "blackout" else cost(order, rng)
    held_failed = errors(order, rng) if errors else rng.binomial(HELD, stray)
    failed = int((seconds or 0) / EVERY + rng.random()) + held_failed + rng.binomial(80, stray)
    what = order.kind, list(order.first), order.fail, order.fault
    held = {"held": HELD, "held_failed": int(HELD if seconds is None else held_failed)}
    outages = int(failed) * EVERY, 0
    probes = HELD + 80 + int((seconds or 0) / EVERY)
    return Drill(*what, *outages, seconds is None, order.repeat, role=role, probes=probes, **held)


def made_up(scenario, cost, seed=0, *, most=10**6, errors=None, stray=0.0, **options):
    """A run on made-up drills. `cost(order, rng)` gives seconds, or None for a hang.

    `errors(order, rng)` gives the failures while the fault is held on; `stray` is the background.
    """
    planner, judge = planned(scenario, seed, **options)
    rng = np.random.default_rng(seed)
    while len(planner.drills) < most and not planner.is_over:
        order, idle = planner.take(), int(rng.binomial(20, stray))
        drill = made_up_drill(order, cost, rng, options.get("leader"), errors, stray)
        planner.record(order, drill, Background(20, idle, idle, "stray" if idle else ""))
    return judge.judged(planner.evidence(), "verdict")


def study(failover, members, serving, runs, *, coverage="100%", **options):
    """Runs against a promise of 2 s. `failover(rng)` gives what one takes, or None for a hang."""
    keys = {"need": members - 1, "failover": "2 s", "serving": serving, "coverage": coverage}
    scenario = service("abcde"[:members], **keys)

    def cost(order, rng):
        if serving == "one":
            return failover(rng) if order.fail == "a" else 0
        return (seconds := failover(rng)) and seconds / members

    return [made_up(scenario, cost, seed, most=650, **options)[0] for seed in range(runs)]


def steady(mean):
    return lambda rng: rng.gamma(8, mean / 8)


def flawed(share, seconds):
    return lambda rng: seconds if rng.random() < share else 0.25
