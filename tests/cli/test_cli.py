import asyncio
import csv
import json
from pathlib import Path
from xml.etree import ElementTree

import pytest

import loopbed
from support import BROKEN, QUICK, STRESSED, cli, run_json


def test_a_run_prints_a_table_and_fills_its_folder():
    done = cli("run", *QUICK, "--on=sim", "--junit=ci/junit.xml", "--set=title=[red]=1+1 & <b>")
    assert done.returncode == 0
    for words in ("in nines", "downtime per year", "Agrees", "seed 5", "[red]=1+1 & <b>"):
        assert words in done.stdout
    [folder] = Path("runs").iterdir()
    result = json.loads((folder / "result.json").read_text())
    assert (result["format"], result["status"], result["verdict"]) == (1, "finished", "agrees")
    tallies = map(json.loads, (folder / "batches.jsonl").read_text().splitlines())
    assert sum(batch["tally"]["cycles"] for batch in tallies) == 6000
    trace = list(map(json.loads, (folder / "trace.jsonl").read_text().splitlines()))
    assert (trace[0]["event"], trace[0]["biased"]) == ("sample", False)
    assert {"request", "accept"} <= {event.get("kind") for event in trace}
    rows = {row["measure"]: row for row in csv.DictReader((folder / "result.csv").open())}
    assert float(rows["mttf"]["measured"]) == result["points"][0]["measures"]["mttf"]["measured"]
    suite = ElementTree.parse("ci/junit.xml").find("testsuite")
    assert (suite.get("tests"), suite.get("failures"), suite.get("errors")) == ("1", "0", "0")

    again = run_json(folder / "scenario.yaml", *QUICK[2:], "--on=sim")
    assert again["points"] == result["points"]
    refused = cli("run", "--on=sim", f"--out={folder}")
    assert (refused.returncode, "never overwritten" in refused.stderr) == (2, True)
    assert json.loads((folder / "result.json").read_text()) == result


def test_a_machine_that_prints_and_raises_leaves_the_json_clean():
    result = run_json(*QUICK, "--on=sim", f"--machine={BROKEN}:Raises", "--junit=j.xml", code=1)
    assert "out of spares" in result["violations"][0]["message"]
    assert "out of spares" in ElementTree.parse("j.xml").find(".//failure").get("message")


def test_predict_gives_only_units_and_predictions():
    points = json.loads(cli("predict", "loop-networks", "--json").stdout)["points"]
    assert len(points) == 4
    assert set(points[0]["measures"]["mttf"]) == {"unit", "predicted"}


def test_scenarios_lists_and_prints():
    assert "loop-tables" in cli("scenarios").stdout
    Path("mine.yaml").write_text(cli("scenarios", "loop-stressed").stdout)
    assert loopbed.load("mine.yaml").points == loopbed.load("loop-stressed").points


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["loop-netwrks"], "did you mean 'loop-networks'"),
        (["missing.yaml"], "missing.yaml: No such file"),
        (["--set=delay"], "expected KEY=VALUE"),
        (["--precision=0"], "--precision"),
        (["--broker=http://127.0.0.1"], "mqtt[s]://HOST:PORT"),
        (["--group=a/#"], "no topic prefix"),
        (["--on=external"], "needs the nodes' broker"),
        (["--machine=nowhere:Thing"], "No module named 'nowhere'"),
        (["--machine=json:JSONDecoder"], "must be a subclass"),
    ],
)
def test_bad_input_exits_2_and_makes_no_folder(arguments, words):
    done = cli("run", *arguments)
    assert (done.returncode, done.stdout) == (2, "")
    assert words in done.stderr
    assert not Path("runs").exists()


def test_python_api_works_inside_a_running_event_loop():
    async def notebook_cell():
        return loopbed.run(STRESSED, on="local", seed=1, cycles=200)

    result = asyncio.run(notebook_cell())
    assert result.points == loopbed.run(STRESSED, on="sim", seed=1, cycles=200).points
    assert list(Path().iterdir()) == []
