import math

import pytest

import loopbed
from loopbed_analysis.predicting.models import debugging
from support import CASES, PUBLISHED, WRONG

COMPANIONS = ["watchdog", "reset", "debugging", "inspection"]
ROUGH = {"on": "sim", "seed": 1, "precision": "8%", "tolerance": "15%"}


def column(name, measure, unit=1):
    return [point.measures[measure].predicted / unit for point in loopbed.predict(name).points]


def flat(rows):
    return [cell for row in rows for cell in row]


def test_the_270_cells_of_the_reset_table():
    rows = PUBLISHED["reset"]["rows"]
    assert column("reset-table", "best_max_resets") == flat(row["best_max_resets"] for row in rows)


def test_the_inspection_tables():
    tables = PUBLISHED["inspection"]
    for aim, printed in (
        ("cheapest", flat(tables["cheapest_interval"])),
        ("likeliest", tables["likeliest_interval"]),
        ("longest", flat(tables["longest_interval"])),
    ):
        ours = column(f"inspection-{aim}", f"{aim}_interval", 3600)
        assert ours == pytest.approx(printed, abs=0.02)
    caught = column("inspection-likeliest", "caught_at_first")
    assert caught == pytest.approx(tables["caught_at_first"], abs=6e-5)
    assert column("inspection-needed", "inspections_needed") == flat(tables["inspections_needed"])


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("watchdog", "the watchdog does not pay"),
        ("watchdog-slow", "the watchdog pays"),
        ("reset", "interrupt after 3 resets"),
        ("debugging", "allow 18.1 d on average to fix 3 faults"),
        ("inspection", "inspect every 2.4 h for the least cost"),
    ],
)
def test_nodes_agree_and_the_output_says_what_to_do(name, words):
    result = loopbed.run(CASES[name]["scenario"], **ROUGH)
    assert result.verdict == "agrees"
    assert words in result.points[0].notes[0]


@pytest.mark.parametrize("model", COMPANIONS)
def test_the_broker_gives_the_same_points(model):
    local, sim = (loopbed.run(model, on=on, seed=1, cycles=3000) for on in ("local", "sim"))
    assert local.points == sim.points
    assert local.points[0].cycles == 3000


@pytest.mark.parametrize(
    ("model", "machine"),
    list(
        zip(
            COMPANIONS,
            ["TrustsItsWatchdog", "CountsOneTooMany", "NeverImproves", "InspectsLate"],
            strict=True,
        )
    ),
)
def test_a_wrong_machine_differs(model, machine):
    result = loopbed.run(model, on="sim", seed=1, cycles=20_000, machine=f"{WRONG}:{machine}")
    assert (result.exit_code, result.violations) == (1, [])


@pytest.mark.parametrize(
    ("model", "keys"),
    [
        ("watchdog", {"coverage": 0}),
        ("watchdog", {"coverage": 1, "self_check": 0}),
        ("watchdog", {"self_check": 1}),
        ("watchdog", {"self_check": 0, "watchdog_mttr": "1000 h"}),
        ("watchdog", {"watchdog_mttf": "never", "detection_time": 0, "runaway_time": 0}),
        ("watchdog", {"watchdog_mttr": "never"}),
        ("reset", {"max_resets": 1, "connect_failure": 0}),
        ("reset", {"max_resets": "never", "reset_cost": 0}),
        ("reset", {"error_mttf": "never"}),
        ("debugging", {"perfect_debug": 0}),
        ("debugging", {"perfect_debug": 1, "hardware_mttf": "never", "software_mttr": "20 h"}),
        ("debugging", {"hazard_decay": 1, "repair_decay": 1, "software_mttr": "30 h"}),
        ("debugging", {"at": 0}),
        ("inspection", {"fault_mttr": "10 h", "interval": "likeliest", "target": 1}),
        ("inspection", {"fault_mttr": "never", "target": 0, "hourly_cost": 0}),
        ("inspection", {"interval": "longest", "target": 0.5, "inspection_cost": 0}),
    ],
)
def test_edges_agree(model, keys):
    result = loopbed.run(loopbed.load(model, **keys), **ROUGH)
    assert (result.verdict, result.points[0].stopped) == ("agrees", "precision")
    assert result.to_json()


@pytest.mark.parametrize(
    ("model", "keys"),
    [
        ("reset", {"connect_failure": 1}),
        ("reset", {"max_resets": 0}),
        ("debugging", {"hazard_decay": 0}),
        ("debugging", {"software_mttr": "never"}),
        ("inspection", {"fault_mttf": "never"}),
        ("inspection", {"interval": "cheapest", "hourly_cost": 0}),
    ],
)
def test_edges_that_are_refused_by_name(model, keys):
    with pytest.raises(loopbed.InputError, match=f": {next(iter(keys))}: "):
        loopbed.load(model, **keys)


@pytest.mark.parametrize(
    ("model", "keys", "measure"),
    [
        ("reset", {"network_time": "20 min"}, "time_to_success"),
        ("debugging", {"faults": 200}, "time_to_fix"),
    ],
)
@pytest.mark.slow
def test_an_episode_past_a_million_events_is_inconclusive_but_predicted(model, keys, measure):
    point = loopbed.run(loopbed.load(model, **keys), on="sim", seed=1).points[0]
    assert (point.verdict, point.stopped) == ("inconclusive", "events")
    assert point.measures[measure].predicted > 1e15
    assert "1,000,000 events" in point.notes[-1]


def test_both_solvers_of_the_chain_agree():
    spec = loopbed.load("debugging", hazard_decay=0.999, repair_decay=1).points[0].spec
    generator = debugging._generator(spec, 100)
    squared = debugging._by_squaring(generator, 1e7, 2)
    assert debugging._by_integrating(generator, 1e7, 2) == pytest.approx(squared, abs=1e-9)


def test_a_tiny_chance_keeps_its_digits():
    # With instant repairs and no decay, fixes come as a Poisson process.
    keys = {"hazard_decay": 1, "repair_decay": 1, "perfect_debug": 1, "faults": 60}
    scenario = loopbed.load("debugging", hardware_mttf="never", software_mttr="1 us", **keys)
    poisson = sum(math.exp(-5) * 5**n / math.factorial(n) for n in range(60, 120))
    assert column(scenario, "fixed_probability") == pytest.approx([poisson], rel=1e-6, abs=0)
