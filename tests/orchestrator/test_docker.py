"""Real containers, built from the Dockerfiles that users build."""

import json
import os
import shutil
import signal
import subprocess
from pathlib import Path

import pytest

import loopbed
from support import (
    LOOPBED,
    QUICK,
    ROOT,
    batches,
    cli,
    docker,
    fetch,
    free_port,
    need,
    need_base_image,
    run_json,
    started,
    wait_for,
)  # fmt: skip

pytestmark = pytest.mark.docker


@pytest.fixture(autouse=True)
def _offline_base(monkeypatch):
    need_base_image()
    monkeypatch.setenv("BASE_IMAGE", "loopbed-base")


def owned_by(run, kind="container"):
    """The names of a run's containers or networks."""
    listing = ["ps", "-a", "--format", '{{.Names}}={{.Label "loopbed.owner"}}']
    if kind == "network":
        listing = ["network", "ls", "--format", '{{.Name}}={{.Label "loopbed.owner"}}']
    return sorted(row.split("=")[0] for row in docker(*listing) if f"={run.pid}-" in row)


def test_same_points_as_sim_though_a_node_and_the_broker_are_killed():
    arguments = [*QUICK, "--set=nodes=5", "--cycles=40000"]
    with started([*LOOPBED, "run", *arguments, "--on=docker", "--json", "--out=out"]) as run:
        wait_for(lambda: batches("out"), 300)
        broker, _, node, *_ = owned_by(run)
        docker("kill", node)
        wait_for(lambda: "batch" in run.stderr.readline())
        docker("kill", broker)
        output, errors = run.communicate(timeout=200)
    assert run.returncode == 0, errors
    assert json.loads(output)["points"] == run_json(*arguments, "--on=sim")["points"]
    assert owned_by(run) == owned_by(run, "network") == []


PAUSE = ["--set=script=[{at: 30 min, pause: 2}, {at: 1 h, fail: 2}, {at: 3 h, resume: 2}]"]
PAUSE += ["--set=expect=[{at: 2 h, node: 2, state: offline}, {node: 2, state: covered}]"]


@pytest.mark.parametrize(
    ("arguments", "node", "field", "sign"),
    [
        (["node-crash"], 2, "{{.State.ExitCode}}", "137"),
        (["partition"], 3, "{{len .NetworkSettings.Networks}}", "0"),
        (["node-crash", *PAUSE, "--set=until=4 h"], 2, "{{.State.Status}}", "paused"),
    ],
    ids=["crash", "isolate", "pause"],
)
def test_faults_on_the_real_clock_are_real(arguments, node, field, sign):
    with started([*LOOPBED, "run", *arguments, "--on=docker", "--clock=real", "--json"]) as run:
        wait_for(lambda: "nodes on" in run.stderr.readline(), 300)
        name = owned_by(run)[node]
        wait_for(lambda: docker("inspect", "-f", field, name) == [sign])
        output, errors = run.communicate(timeout=120)
    assert run.returncode == 0, errors + output
    assert "Docker took" in json.loads(output)["points"][0]["notes"][0]


def test_nothing_is_left_after_ctrl_c_or_after_a_kill_and_clean():
    command = [*LOOPBED, "run", "--on=docker", "--cycles=1e9"]
    with started([*command, "--out=dead"]) as dead, started([*command, "--out=live"]) as live:
        wait_for(lambda: batches("dead") and batches("live"), 300)
        dead.kill()
        dead.wait()
        assert len(owned_by(dead)) == 5
        assert cli("clean").returncode == 0
        assert owned_by(dead) == owned_by(dead, "network") == []
        assert (len(owned_by(live)), live.poll()) == (5, None)
        live.send_signal(signal.SIGINT)
        live.communicate(timeout=60)
    assert live.returncode == 130
    assert owned_by(live) == owned_by(live, "network") == []


@pytest.fixture
def compose(tmp_path):
    """Runs docker-compose in a copy of the project."""
    project = tmp_path / "project"
    shutil.copytree(
        ROOT, project, ignore=shutil.ignore_patterns(".venv", ".git", "runs", ".*_cache")
    )

    def call(*arguments, **variables):
        command = [need("docker-compose"), "-p", f"loopbedtest{os.getpid()}", *arguments]
        env = os.environ | {"PWD": str(project)} | variables
        return subprocess.run(
            command, cwd=project, env=env, capture_output=True, text=True, timeout=900
        )

    yield call
    call("down", "--rmi", "local", "--timeout", "2")


def test_compose(compose):
    job = ["up", "--build", "--exit-code-from", "orchestrator"]
    for count in (1, 2):
        done = compose(*job, LOOPBED_ARGS="--seed 4")
        assert done.returncode == 0, done.stdout + done.stderr
        assert "verdict: agrees" in done.stdout
        results = list(Path("project/runs").glob("*/result.json"))
        assert len(results) == count
    assert results[0].stat().st_uid != 0
    assert (
        json.loads(results[0].read_text())["points"] == run_json("--on=sim", "--seed=4")["points"]
    )
    for container in compose("ps", "-q", "broker", "node1").stdout.split():
        [facts] = json.loads("".join(docker("inspect", container)))
        assert facts["Config"]["User"] == "10001:10001"
        assert not facts["HostConfig"]["PortBindings"]
        assert not facts["HostConfig"]["Binds"]

    assert "http://127.0.0.1:8765/" in done.stdout
    port = free_port()
    assert compose("up", "-d", "analysis", LOOPBED_PORT=str(port)).returncode == 0
    assert compose("port", "analysis", "8765").stdout.strip() == f"127.0.0.1:{port}"
    assert results[0].parent.name in wait_for(lambda: fetch(f"http://127.0.0.1:{port}/")[1])

    job.remove("--build")
    Path("project/mine.yaml").write_text(loopbed.load("cascade", title="Mine").to_yaml())
    done = compose(*job, SCENARIO="mine.yaml")
    assert (done.returncode, "Mine" in done.stdout) == (0, True)
    lossy = "--seed 1 --set loss=0.001 --precision 5% --tolerance 10%"
    assert compose(*job, SCENARIO="lossy-links", LOOPBED_ARGS=lossy).returncode == 0
    done = compose(*job, SCENARIO="loop-stressed", LOOPBED_ARGS="--set nodes=5")
    assert (done.returncode, "--on docker" in done.stdout) == (2, True)
