"""Scenarios and system files for the toy service, and drills with made-up costs."""

import json
import sys
from pathlib import Path

import numpy as np
import yaml

import loopbed
from loopbed_analysis.judging.drills.judge import DrillJudge
from loopbed_analysis.predicting.prediction import predict_point
from loopbed_core.drills import Drill, Evidence
from loopbed_orchestrator.drills.agenda import Agenda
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


def made_up(scenario, cost, seed=0, cycles=None, most=10**6, faults=("kill", "pause")):
    """The real agenda and judge. `cost(order, rng)` gives seconds, or None for a hang."""
    spec, rng = loopbed.load(scenario).points[0].spec, np.random.default_rng(seed)
    judge = DrillJudge(spec, predict_point("service", spec), 0.05, 0.05)
    agenda = Agenda(spec, dict.fromkeys(faults, 1), judge.look, seed, cycles)
    while len(agenda.drills) < most and not agenda.differs and (order := agenda.take()):
        seconds = 1 if order.kind == "blackout" else cost(order, rng)
        probes = int((seconds or 0) / 0.05 + rng.random())
        what = order.kind, list(order.first), order.fail, order.fault
        agenda.record(order, Drill(*what, probes * 0.05, 0, seconds is None, order.repeat))
        if seconds is None and judge.is_broken(agenda.drills):
            break
    return judge.judged(Evidence(agenda.drills, agenda.missing), "verdict")


def verdicts_at(ratio, members, serving, runs):
    """Of runs on a tier whose true failover is `ratio` times its promise of 2 s."""
    names = "abcde"[:members]
    scenario = service(names, need=members - 1, failover="2 s", serving=serving)

    def cost(order, rng):
        share = 1 / members if serving == "all" else order.fail == "a"
        return share * rng.gamma(8, 2 * ratio / 8)

    return [made_up(scenario, cost, seed, most=650)[0] for seed in range(runs)]
