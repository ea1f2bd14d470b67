"""The audit against bugs that nobody chose: `make verify`."""

from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import pytest

import loopbed
from lanes import batch, random_script
from loopbed_orchestrator.models.loop.audit.auditor import audited
from mutants import catalogue, mutant
from support import STRESSED, scripts

MEASURED = ["loop-stressed", "loop-coupled", "millisecond-links"]
WITNESSES = 3000
#: Why some change nothing. Each is also run beside our own node, on that many random scripts.
HARMLESS = {
    "the effects of `self.on_release(message)`": "a release has no effects",
    "drop `_ANSWERED`": "the stale timeout is replaced by the next request's, or finds no wait",
    "`_ENTER.get(state) or Enter(state)`": "both sides are equal",
}


def story(keys, seed, machine, lanes=1):
    """What the nodes claimed and what was so, within each instant in order."""
    run = batch(keys, seed, machine, lanes)
    if run.run().tally.violations:
        return None
    lanes = map(audited, run.trial.facts(run.journals))
    return [(lane.truths, [log.states for log in lane.facts.logs.values()]) for lane in lanes]


def fate(name):
    machine = mutant(name)
    for scenario in [*scripts(), *MEASURED]:
        result = loopbed.run(scenario, on="sim", seed=1, machine=machine, workers=1)
        if result.exit_code == 1:
            return result.violations[0].rule if result.violations else "measures or expectations"
    trials = [(random_script(seed), seed, 1) for seed in range(WITNESSES)]
    trials += [(STRESSED | {"acceptance": each}, 1, 50) for each in (0.4, "state")]
    for keys, seed, lanes in trials:
        if story(keys, seed, machine, lanes) != story(keys, seed, None, lanes):
            return f"ESCAPED, though it differs with seed {seed}"
    return "no change"


@pytest.mark.verify
def test_each_mutant_is_caught_or_changes_nothing():
    with ProcessPoolExecutor() as pool:
        fates = dict(zip(catalogue(), pool.map(fate, catalogue()), strict=True))
    print(f"\n{len(fates)} mutants: {dict(Counter(fates.values()))}")
    unchanged = {name for name, found in fates.items() if found == "no change"}
    assert unchanged == {name for name in fates if name.endswith(tuple(HARMLESS))}
    assert len(fates) >= 60
    assert {name: found for name, found in fates.items() if "ESCAPED" in found} == {}
