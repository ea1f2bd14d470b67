"""`loopbed compare`, on made-up drills and on stored runs."""

import json
from pathlib import Path

import numpy as np
import pytest

import loopbed
from drilling import compared, made_up_run, service, steady
from loopbed_analysis.judging.changes import of_means
from loopbed_analysis.showing import markdown
from loopbed_analysis.showing.comparison_wording import headline
from loopbed_core.errors import InputError
from support import ROOT, cli

STORED = ROOT / "tests/stored"
UNKNOWN = service(failover="unknown")


def costs(**by_fault):
    return lambda drill, rng: (mean := by_fault[drill.fault]) and steady(mean)(rng)


def verdicts(comparison):
    return {each.of or each.measure: each.verdict for each in comparison.changes}


def test_the_interval_covers_the_true_shift():
    rng = np.random.default_rng(1)
    found = [of_means(rng.lognormal(size=6), rng.lognormal(size=9) + 2, 0.05) for _ in range(100)]
    assert 80 <= sum(low <= 2 <= high for low, high in found) <= 97


def test_two_drills_a_run_show_nothing_however_far_apart():
    assert of_means([0, 0], [9, 9], 0.02) == (-np.inf, np.inf)


def test_a_gain_and_its_price_are_both_shown():
    before = made_up_run(UNKNOWN, costs(kill=0.3, pause=4))
    found = compared(before, made_up_run(UNKNOWN, costs(kill=1, pause=1), seed=1))
    assert (verdicts(found)["web, kill"], verdicts(found)["web, pause"]) == ("worse", "better")
    assert found.exit_code == 1
    assert headline(found).startswith("Worse: web, kill: outage went from")
    assert "Better: web, pause" in markdown.of_comparison(found)


@pytest.mark.parametrize(("tolerance", "code"), [(0.05, 1), (0.5, 0)])
def test_a_change_within_the_tolerance_passes(tolerance, code):
    before, after = (made_up_run(UNKNOWN, lambda *_, s=s: s) for s in (2, 2.6))
    assert compared(before, after, tolerance).exit_code == code


def test_a_violation_fails_only_the_run_that_brings_it():
    sound = made_up_run(service(), costs(kill=0.1, pause=0.1))
    hanging = made_up_run(service(), costs(kill=0.1, pause=None))
    codes = [compared(*two).exit_code for two in [(sound, hanging), (hanging, sound)]]
    assert [*codes, compared(hanging, hanging).exit_code] == [1, 0, 0]
    assert "takes the service down" in compared(sound, hanging).new_violations[0]


def test_the_price_of_a_fix_is_named_though_the_violation_left_few_drills():
    before = made_up_run(UNKNOWN, costs(kill=0), faults=["kill"], most=2)
    before.result.points[0].findings[0].rule = "data_loss"
    told = headline(compared(before, made_up_run(UNKNOWN, costs(kill=1), faults=["kill"])))
    assert "Better: AFTER lacks 1 violation" in told
    assert "It may have a price: web, kill: outage went from 0 s" in told


def test_a_tier_that_grew_or_got_a_leader_command_is_still_compared():
    def leader(drill, rng):
        return 2.0 * (drill.fail == "a")

    three = made_up_run(service("abc", failover="unknown"), lambda *_: 2 / 3)
    even = compared(made_up_run(UNKNOWN, lambda *_: 1), three)
    led = service(failover="unknown", serving="one")
    aimed = compared(made_up_run(led, leader), made_up_run(led, leader, leader=True))
    assert (even.unmatched, aimed.unmatched) == (["only AFTER has two members at once"], [])
    for found in even, aimed:
        assert (found.exit_code, found.changes[0].measure) == (0, "outage")
        assert found.changes[0].after == pytest.approx(found.changes[0].before, rel=0.1)


def test_a_blind_probe_is_no_gain():
    before, after = (made_up_run(UNKNOWN, lambda *_, s=s: s) for s in (2, 0))
    assert "better" in verdicts(compared(before, after)).values()
    [probe] = (each for each in after.result.points[0].findings if each.checker == "probe")
    probe.verdict = "inconclusive"
    assert "better" not in verdicts(compared(before, after)).values()


def test_services_with_no_tier_in_common_are_refused():
    other = UNKNOWN | {"tiers": {"db": UNKNOWN["tiers"]["web"]}}
    with pytest.raises(InputError, match="nothing in common"):
        compared(*(made_up_run(each, lambda *_: 1) for each in (UNKNOWN, other)))


def test_runs_of_the_loop():
    for name, seed, mean in ("a", 1, "40 h"), ("b", 2, "40 h"), ("frail", 3, "20 h"):
        scenario = loopbed.load("loop-stressed", topology="single", **{"lifetime.mean": mean})
        loopbed.run(scenario, on="sim", seed=seed, cycles=20_000, workers=1, out=name, report=False)
    assert cli("compare", "a", "b").returncode == 0
    worse = cli("compare", "a", "frail", "--json", "--markdown=pr/c.md")
    found = {each["measure"]: each["verdict"] for each in json.loads(worse.stdout)["changes"]}
    assert (worse.returncode, found["mttf"], found["unavailability"]) == (1, "worse", "worse")
    assert "**Worse: " in Path("pr/c.md").read_text()


def test_folders_of_earlier_releases():
    slow, quick = STORED / "format-1-drills", STORED / "format-1-drills-account"
    done = cli("compare", quick, slow)
    assert (done.returncode, "Worse: web, pause" in done.stdout) == (1, True)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ([STORED / "format-1"], "nothing in common"),
        (["nowhere"], "is no run's folder"),
        ([STORED / "format-1-drills", "--tolerance=5"], "--tolerance"),
        ([STORED / "format-1-drills", "--markdown", "service.yaml"], "no name for a Markdown file"),
    ],
)
def test_what_cannot_be_compared_is_refused(words, cause):
    done = cli("compare", STORED / "format-1-drills", *words)
    assert (done.returncode, cause in done.stderr) == (2, True)
