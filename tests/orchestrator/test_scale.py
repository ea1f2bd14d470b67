"""Workers, a Dask cluster, and taking up a run that was killed."""

import json
import os
import random
import re
import resource
import shutil
import signal
import sys
import time
from pathlib import Path

import psutil
import pytest

import loopbed
from support import (
    BROKEN,
    ROOT,
    RUN,
    WRONG,
    alive,
    batches,
    cli,
    family,
    free_port,
    listening,
    run_json,
    started,
    wait_for,
)

WORK = [
    "loop-networks",
    "--set=sweep.topology=[single, two-way]",
    "--on=sim",
    "--seed=3",
    "--precision=1.2%",
]


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return run_json(*WORK, "--workers=1", cwd=tmp_path_factory.mktemp("one"))["points"]


def resumed(*arguments):
    done = cli("resume", "out", "--json", "--no-report", *arguments)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)["points"]


@pytest.mark.slow
def test_workers_give_the_same_points_though_one_is_killed(unbroken):
    with started([*RUN, *WORK, "--workers=4", "--json", "--out=out"]) as run:
        wait_for(lambda: batches("out") > 3)
        next(child for child in family(run) if "popen_loky" in " ".join(child.cmdline())).kill()
        output, errors = run.communicate(timeout=120)
    assert (run.returncode, "Traceback" in errors) == (0, False), errors
    assert json.loads(output)["points"] == unbroken


@pytest.mark.slow
def test_a_machine_that_takes_its_worker_down():
    assert (
        "lost 3 times"
        in run_json(*WORK, "--workers=2", f"--machine={BROKEN}:Dies", code=4)["error"]
    )


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_points_though_a_worker_is_killed(unbroken):
    port, dask = free_port(), [sys.executable, "-m", "dask"]
    local = re.search("dask scheduler (.*) &", (ROOT / "docs/scale.md").read_text())[1].split()
    address, quiet = f"tcp://127.0.0.1:{port}", {"stdout": None, "stderr": None}
    worker = [*dask, "worker", address, "--nthreads=1", "--no-nanny", "--local-directory=.", *local]
    command = [*RUN, *WORK, f"--scheduler={address}", "--json", "--out=out"]
    with (
        started([*dask, "scheduler", f"--port={port}", *local], **quiet) as scheduler,
        started(worker, **quiet),
        started(worker, **quiet) as victim,
    ):
        wait_for(lambda: listening(port))
        with started(command) as run:
            wait_for(lambda: batches("out") > 3)
            held = [
                c
                for each in (scheduler, victim)
                for c in psutil.Process(each.pid).net_connections()
            ]
            assert {c.laddr.ip for c in held if c.status == "LISTEN"} == {"127.0.0.1"}
            victim.kill()
            output, errors = run.communicate(timeout=120)
        assert run.returncode == 0, errors
        run_json(*WORK, f"--scheduler={address}", f"--machine={WRONG}:Drops", code=1)
    assert json.loads(output)["points"] == unbroken


@pytest.mark.slow
def test_a_scheduler_that_is_not_listening():
    address = f"--scheduler=tcp://127.0.0.1:{free_port()}"
    assert "no Dask workers" in run_json(*WORK, address, code=4)["error"]


@pytest.mark.slow
def test_a_killed_run_resumes_and_a_live_one_is_refused(unbroken):
    with started([*RUN, *WORK, "--out=out"]) as run:
        wait_for(lambda: batches("out") > 2)
        children = family(run)
        run.send_signal(signal.SIGSTOP)  # so that it is still at work when resume looks
        refused = cli("resume", "out")
        run.kill()
    assert (refused.returncode, "out: is in use" in refused.stderr) == (2, True)
    wait_for(lambda: not alive(children))
    kept = Path("out/batches.jsonl").read_text().rpartition("\n")[0]
    with open("out/batches.jsonl", "a") as file:
        file.write('{"point": 0, "ba')
    assert resumed("--workers=1") == resumed() == unbroken
    text = Path("out/batches.jsonl").read_text()
    done = [(each["point"], each["batch"]) for each in map(json.loads, text.splitlines())]
    assert (text.startswith(kept), len(done)) == (True, len(set(done)))


@pytest.mark.verify
def test_twenty_kills_at_random_moments(unbroken):
    rng = random.Random(1)
    for _ in range(20):
        shutil.rmtree("out", ignore_errors=True)
        with started([*RUN, *WORK, "--out=out"]) as run:
            wait_for(Path("out/result.json").exists)
            time.sleep(rng.uniform(0, 3.5))
            run.kill()
        print(batches("out"), end=" ")
        assert resumed() == unbroken


@pytest.mark.slow
def test_a_full_disk_loses_only_the_batches_under_way(unbroken):
    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (25_000, 25_000))

    command = [*RUN, *WORK, "--workers=1", "--out=out", "--json"]
    with started(command, preexec_fn=small_disk) as run:
        output, errors = run.communicate(timeout=120)
    assert (run.returncode, "Traceback" in errors) == (4, False)
    assert "cannot write out/" in json.loads(output)["error"]
    assert batches("out") > 0
    assert resumed() == unbroken


def test_a_folder_is_never_enough_to_run_code_and_a_newer_one_is_refused():
    machine = f"{WRONG}:Late"
    result = loopbed.run(
        "cascade", on="sim", workers=1, machine=machine, out="out", report=False
    ).to_dict()
    for change, words in (
        ({"status": "interrupted"}, f"add --machine {machine}"),
        ({"format": 2}, "out: has format 2"),
    ):
        Path("out/result.json").write_text(json.dumps(result | change))
        done = cli("resume", "out")
        assert (done.returncode, words in done.stderr) == (2, True)


def test_a_stored_folder_of_format_1_opens():
    shutil.copytree(ROOT / "tests/stored/format-1", "out")
    assert cli("report", "out").returncode == 0
    assert "This result is partial" in Path("out/report.html").read_text()
    before = Path("out/batches.jsonl").read_text()
    assert [point["verdict"] for point in resumed()] == ["agrees", "agrees"]
    assert Path("out/batches.jsonl").read_text().startswith(before)


@pytest.mark.verify
def test_all_of_the_published_tables_through_the_broker():
    result = run_json("loop-tables", "--seed=1", timeout=1800)
    print(result["timing"])
    assert [point["verdict"] for point in result["points"]] == ["agrees"] * 24


@pytest.mark.verify
def test_32_nodes_through_the_broker():
    arguments = [
        "loop-stressed",
        "--set=topology=two-way",
        "--set=nodes=32",
        "--seed=1",
        "--cycles=4000",
        "--tolerance=15%",
    ]
    local, sim = (run_json(*arguments, f"--on={on}", timeout=900) for on in ("local", "sim"))
    print(local["timing"])
    assert local["points"] == sim["points"]


def test_ctrl_c_reaches_only_the_run_and_leaves_no_worker():
    command = [*RUN, *WORK, "--cycles=1e9", "--workers=2", "--out=out"]
    with started(command, start_new_session=True) as run:
        children = wait_for(lambda: len(found := family(run)) >= 3 and found)
        os.killpg(run.pid, signal.SIGINT)
        _, errors = run.communicate(timeout=30)
    assert (run.returncode, "Traceback" in errors, "Warning" in errors) == (130, False, False), (
        errors
    )
    wait_for(lambda: not alive(children), 5)
