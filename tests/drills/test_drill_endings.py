"""Runs of drills that are cut short: what they leave behind, and how they are taken up again."""

import contextlib
import json
import shutil
import signal
import sys
from pathlib import Path

import psutil
import pytest

from drilling import TOY, files, service, strips, toy_system
from support import ROOT, RUN, alive, cli, family, free_port, need, run_json, started, wait_for

pytestmark = pytest.mark.drills


def marked(mark):
    found = []
    for process in psutil.process_iter():
        with contextlib.suppress(psutil.Error):
            if mark in " ".join(process.cmdline()):
                found.append(process)
    return alive(found)


def resumed(*arguments):
    done = cli("resume", "out", "--json", "--no-report", *arguments)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)["points"][0]


@pytest.mark.parametrize("stop", ["SIGINT", "SIGKILL"])
@pytest.mark.parametrize("paused", [False, True])
def test_no_process_is_left_in_any_session(stop, paused, tmp_path):
    need("setsid")
    mark, toy = f"{tmp_path}/ours", f"{sys.executable} -S {TOY}"
    processes = {
        "a": ["sh", "-c", f"(setsid env -i {toy} $PORT_A {mark} &); sleep 1000"],
        "b": ["sh", "-c", f"setsid {toy} $PORT_B {mark} & sleep 1000"],
    }
    setup = ["sh", "-c", f"setsid env -i {toy} 0 {mark} &"]
    arguments = files(service(), toy_system(processes=processes, faults=["pause"], setup=setup))
    bystander = [sys.executable, "-S", TOY, free_port()]
    with started(bystander) as other, started([*RUN, *arguments, "--out=out"]) as run:
        wait_for(lambda: marked(mark))
        if paused:
            wait_for(lambda: any(each.status() == "stopped" for each in marked(mark)))
        children = family(run)
        run.send_signal(signal.Signals[stop])
        assert run.wait(30) == (130 if stop == "SIGINT" else -9)
        wait_for(lambda: not alive(children) and not marked(mark), 5)
        assert other.poll() is None
    assert ("removed folder" in cli("clean").stdout) <= (stop == "SIGKILL")
    assert cli("report", "out").returncode == 0


@pytest.mark.parametrize("stop", ["SIGINT", "SIGKILL"])
def test_drills_are_resumed_with_their_system_named_again(stop):
    arguments = files(service(failover="2 s"), toy_system())
    with started([*RUN, *arguments, "--out=out", "--cycles=10", "--copies=3"]) as run:
        wait_for(lambda: strips("out") >= 3)
        run.send_signal(signal.Signals[stop])
        run.wait(30)
    before = Path("out/drills.jsonl").read_text()
    assert "add --system " in cli("resume", "out").stderr
    Path("other.yaml").write_text(Path("system.yaml").read_text() + "background: 5%\n")
    assert "is not the system file that" in cli("resume", "out", "--system=other.yaml").stderr
    point = resumed("--system=system.yaml")
    assert [each["kind"] for each in point["drills"]] == ["blackout"] + ["single"] * 10
    assert Path("out/drills.jsonl").read_text().startswith(before)


def test_a_system_file_of_0_3_0_keeps_its_meaning(monkeypatch):
    monkeypatch.setenv("TOY", str(TOY))
    files(service(["web1", "web2"], failover="2 s"), "")
    system = f"--system={ROOT}/tests/stored/system-0.3.0.yaml"
    [point] = run_json("service.json", system, "--cycles=8", "--copies=4")["points"]
    assert {each["fault"] for each in point["drills"]} == {"kill"}


def test_drills_of_0_3_0_are_kept_but_not_trusted_when_resumed():
    shutil.copytree(ROOT / "tests/stored/format-1-drills", "out")
    result = json.loads(Path("out/result.json").read_text())
    result |= {"status": "interrupted", "options": result["options"] | {"cycles": 1}}
    Path("out/result.json").write_text(json.dumps(result))
    old = strips("out")
    system = f"--system={ROOT}/examples/drills/python/system.yaml"
    done = cli("resume", "out", system, "--json", "--no-report")
    [point] = json.loads(done.stdout)["points"]
    assert (point["cycles"], point["verdict"]) == (old + 3, "inconclusive")
    assert any("count only for their hangs" in note for note in point["notes"])
