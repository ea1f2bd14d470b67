"""Random scripts, and single batches run on the simulator with their facts laid open."""

import random

from loopbed_core.scenarios.scenario import make_spec
from loopbed_core.topology import TOPOLOGIES
from loopbed_orchestrator.campaign.experiment import Job, experiment_for
from loopbed_orchestrator.simulated.simulator import Batch

UNDO = {"busy": "free", "cut": "heal", "crash": "restart", "pause": "resume", "isolate": "rejoin"}


def random_script(seed):
    """Most faults are brief, and times lie on a grid, so that much happens within one instant."""
    rng = random.Random(seed)
    nodes, grid, span = rng.choice([2, 3, 4, 4, 6]), rng.choice([1, 5, 5]), rng.choice([3, 12, 40])
    actions, steps = ["fail", "fail", *rng.sample([*UNDO, "trouble", "fail"], 3)], []
    for _ in range(rng.randint(1, 20)):
        action, node = rng.choice(actions), rng.randint(1, rng.choice([2, nodes]))
        whom = [node, node % nodes + 1] if action == "cut" else node
        steps.append({"at": f"{(at := grid * rng.randint(0, span))} min", action: whom})
        if action in UNDO and rng.random() < 0.9:
            length = rng.choice([0, 1, 3, 12]) * grid if action != "busy" else 60
            steps.append({"at": f"{at + length} min", UNDO[action]: whom})
    keys = {
        "nodes": nodes,
        "topology": rng.choice(TOPOLOGIES),
        "delay": "5 min",
        "repair_one": rng.choice(["0 s", "10 min", "20 min", "1 h"]),
        "repair_both": rng.choice(["0 s", "30 min"]),
        "backup_mttf": rng.choice(["never", "20 min"]),
        "acceptance": rng.choice(["state", 0.6, 1]),
        "until": "6 h",
        "script": steps,
    }
    if seed % 3 == 2:
        for _ in range(rng.randint(0, 5)):
            node = rng.randint(1, nodes)
            steps.append(
                {"at": f"{grid * rng.randint(0, span)} min", "lose": [node, node % nodes + 1]}
            )
        keys |= {"loss": rng.choice([0, 0.2]), "jitter": rng.choice([0, "5 min"])}
        keys |= {"retries": rng.randint(0, 2), "timeout": rng.choice(["7 min", "20 min", "1 h"])}
    lifetime = rng.choice([None, None, None, "20 min", {"dist": "exponential", "mean": "2 h"}])
    return keys | ({"lifetime": lifetime} if lifetime else {})


def batch(keys, seed=1, machine=None, lanes=1, number=0):
    """Not yet run. `keys` have a number or `state` for their acceptance."""
    spec = make_spec("loop", {key: value for key, value in keys.items() if key != "model"})
    experiment = experiment_for(
        "loop", spec, {"acceptance": 1 if spec.coupled else spec.acceptance}
    )
    return Batch(Job(experiment, seed, 0, number, lanes, experiment.first_bias()), machine)


def run_late(keys, seed):
    """A script as on the real clock, with made-up lateness: each wake-up is up to 15 s late."""
    rng, ran, now = random.Random(seed), batch(keys, seed), 0
    ran.trial.job.experiment.speed = 1.0
    lane = ran.host.lane(ran.stage, 0, True)
    while (due := lane.due()) is not None and due < ran.until + 60_000_000:
        now = max(now, due + rng.choice([1, 1000, rng.randrange(1, 15_000_000)]))
        ran.journals[1].lag = max(ran.journals[1].lag, now - due)
        lane.run(now + 1, now)
    return ran.trial.audit(ran.journals).tally
