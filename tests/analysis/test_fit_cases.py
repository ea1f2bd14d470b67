"""The reference tables in `tests/reference/field`, through the command."""

import json

import pytest

from support import ROOT, cli

FOLDER = ROOT / "tests/reference/field"
CASES = [
    case for path in sorted(FOLDER.glob("*cases.json")) for case in json.loads(path.read_text())
]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_a_reference_table(case):
    done = cli("fit", FOLDER / case["file"], *case["args"], "--json", "--no-plot")
    fair = case["expect"], case.get("also_fair", case["expect"])
    expect = next((each for each in fair if each.get("exit", 0) == done.returncode), None)
    assert expect, done.stdout + done.stderr
    if "exit" in expect:
        assert expect["names"] in done.stderr.partition(case["file"])[2]
        return
    result = json.loads(done.stdout)
    if "note" in expect:
        assert any(expect["note"] in note for note in result["notes"])
        return
    for name in {"up", "down"} & set(expect):
        found = result[name]
        means = [fit["mean"] for fit in found["fits"] if fit["dist"] == "exponential"]
        wanted = list(expect[name].values())
        assert [found["events"], found["censored"], *means] == pytest.approx(wanted, rel=1e-5)
