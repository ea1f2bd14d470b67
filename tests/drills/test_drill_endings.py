"""Runs of drills that are cut short: what they leave behind, and how they are taken up again."""

import contextlib
import itertools
import json
import os
import shutil
import signal
import sys
from pathlib import Path

import psutil
import pytest

from drilling import EXAMPLES, TOY, drill_records, files, service, toy_system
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
    with started([*RUN, *arguments, "--out=out", "--rarest=26%", "--copies=3"]) as run:
        wait_for(lambda: drill_records("out") >= 3)
        run.send_signal(signal.Signals[stop])
        run.wait(30)
    before = Path("out/drills.jsonl").read_text()
    assert "add --system " in cli("resume", "out").stderr
    Path("other.yaml").write_text(Path("system.yaml").read_text() + "background: 5%\n")
    assert "is not the system file that" in cli("resume", "out", "--system=other.yaml").stderr
    point = resumed("--system=system.yaml")
    assert sorted(each["kind"] for each in point["drills"]) == ["blackout"] + ["single"] * 10
    assert Path("out/drills.jsonl").read_text().startswith(before)


def test_a_hang_that_was_cut_off_is_not_forgotten_when_the_run_is_resumed():
    arguments = *files(service(), toy_system(patience="4 s")), "--out=out", "--copies=3"

    def failures(text):
        records = map(json.loads, text.splitlines()[:-1])
        since = list(itertools.dropwhile(lambda each: each.get("drill") != "single", records))
        return sum("error" in each for each in since if each["copy"] == since[0]["copy"])

    def failures_since_a_single():
        history = Path("out/history.jsonl")
        return history.exists() and failures(history.read_text())

    with started([*RUN, *arguments, "--rarest=30%"], env=os.environ | {"FLAW": "never"}) as run:
        wait_for(lambda: failures_since_a_single() > 15)
        run.kill()
    done = cli("resume", "out", "--system=system.yaml", "--no-report")
    assert (done.returncode, "was cut off after an outage of" in done.stdout) == (3, True)


def test_a_system_file_of_0_3_0_keeps_its_meaning(monkeypatch):
    monkeypatch.setenv("TOY", str(TOY))
    files(service(["web1", "web2"], failover="2 s"), "")
    system = f"--system={ROOT}/tests/stored/system-0.3.0.yaml"
    [point] = run_json("service.json", system, "--rarest=35%", "--copies=4")["points"]
    assert {each["fault"] for each in point["drills"]} == {"kill"}


def test_drills_of_0_3_0_are_kept_but_not_trusted_when_resumed():
    shutil.copytree(ROOT / "tests/stored/format-1-drills", "out")
    result = json.loads(Path("out/result.json").read_text())
    result |= {"status": "interrupted", "options": result["options"] | {"cycles": 1}}
    Path("out/result.json").write_text(json.dumps(result))
    old = drill_records("out")
    system = shutil.copytree(EXAMPLES / "python", Path("shop")) / "system.yaml"
    system.write_text(system.read_text() + "patience: 3 s\nfaults: [kill]\n")
    done = cli("resume", "out", f"--system={system}", "--json", "--no-report")
    [point] = json.loads(done.stdout)["points"]
    assert (point["cycles"], point["verdict"]) == (old + 5, "inconclusive")
    assert any("count only for their hangs" in note for note in point["notes"])
