"""The audit against bugs that nobody chose: `make verify`."""

from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import pytest

import loopbed
from lanes import batch, random_script
from loopbed_orchestrator.models.loop.audit.auditor import audited
from mutants import catalogue, mutant
from support import STRESSED, WORN, run_json, scripts, shown_by_a_script
from worn_machines import RIGHT, WRONG

MEASURED = ["loop-stressed", "loop-coupled", "millisecond-links"]
MEASURED.append(loopbed.load("cable-cuts", topology="single", common_cause=0.3))
WITNESSES = 3000
#: Why some change nothing. Each is also run beside the built-in node, on that many random scripts.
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


@pytest.mark.verify
@pytest.mark.parametrize("seed", [2, 3])
@pytest.mark.parametrize(("name", "arguments"), WRONG)
def test_faults_of_age_long_repairs_and_cuts_are_caught_and_shown(name, arguments, seed):
    _, script = shown_by_a_script(f"{WORN}:{name}", *arguments, f"--seed={seed}")
    assert script["script"]


@pytest.mark.verify
@pytest.mark.parametrize("seed", [2, 3])
@pytest.mark.parametrize(("name", "arguments"), RIGHT)
def test_their_sound_cousins_are_not_blamed(name, arguments, seed):
    options = ["--on=sim", f"--seed={seed}", "--one-sided", f"--machine={WORN}:{name}"]
    assert run_json(*arguments, *options)["oldest"] == [1200]


@pytest.mark.verify
def test_a_leak_is_found_through_the_broker():
    machine = f"{WORN}:LogFullAfterFifty"
    result, _ = shown_by_a_script(machine, "millisecond-links", "--on=local", "--seed=1")
    assert result["oldest"] == [1200]
