"""Drills on real processes: what they find, and what they leave behind."""

import json
import os
import signal
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import pytest

import loopbed
from drilling import drill_records, files, service, toy_system
from support import RUN, cli, run_json, started, wait_for

pytestmark = pytest.mark.drills


def test_a_sound_system_agrees_after_all_four_kinds_of_drill():
    scenario = service("abc", {"rack": {"takes": ["a", "b"], "mttf": "5 y", "repair": "8 h"}})
    scenario["tiers"]["web"]["failover"] = "1.2 s"
    files(scenario, toy_system("abc", verify="true", ready="test -d $DIR"))
    result = loopbed.run("service.json", system="system.yaml", seed=1, out="out", report=False)
    [point] = result.to_dict()["points"]
    assert (result.verdict, result.to_dict()) == ("agrees", json.loads(result.to_json()))
    assert {each["kind"] for each in point["drills"]} == {"single", "shared", "pair", "blackout"}
    keys = {"kind", "down", "fail", "fault", "outage", "return_outage", "hang", "role"}
    assert all(keys <= each.keys() for each in point["drills"])
    assert (point["drills"][0]["kind"], drill_records("out")) == ("blackout", point["cycles"])
    assert 0.05 < point["resolution"]["web"] <= 0.1
    assert 0 < point["measures"]["failover.web"]["measured"] < 1.2
    assert {each["verdict"] for each in point["findings"]} == {"agrees"}
    history = [json.loads(line) for line in Path("out/history.jsonl").read_text().splitlines()]
    assert {each["kind"] for each in history} >= {"request", "fault", "mend", "ready", "verify"}
    assert Path(f"out/logs/copy{result.options['copies']}/c.log").exists()


@pytest.mark.parametrize(
    ("flaw", "members", "finding"),
    [
        ("slow", "ab", "the failover of web takes"),
        ("never", "ab", "alone takes the service down, though the model has a spare for it"),
        ("late", "ab", "alone takes the service down"),
        ("again", "ab", "of requests go on failing for as long as a member of web is down"),
        ("once", "ab", "the failover of web takes"),
        ("return", "ab", "losing a alone by kill costs the most"),
        ("needed", "ab", "losing b alone takes the service down"),
        ("pair", "abc", " is down takes the service down, though the model survives that"),
        ("blackout", "ab", "does not come back by itself after a blackout of web"),
    ],
)
def test_each_flaw_differs_with_a_finding(flaw, members, finding):
    promise = {"return": "0.4 s", "pair": "1.2 s"}.get(flaw, "0.8 s")
    arguments = *files(service(members, failover=promise), toy_system(members)), "--copies=4"
    done = cli("run", *arguments, "--junit=j.xml", "--no-report", env=os.environ | {"FLAW": flaw})
    assert (done.returncode, finding in done.stdout) == (1, True), done.stdout + done.stderr
    assert finding in ElementTree.parse("j.xml").find(".//failure").get("message")
    assert ("comes when a member returns" in done.stdout) == (flaw == "return")


@pytest.mark.parametrize(
    ("keys", "code", "finding"),
    [
        ({"verify": "sh -c 'echo first; echo 3 writes lost; exit 1'"}, 1, ": 3 writes lost"),
        ({"ready": "mkdir $DIR/once"}, 3, "not back within the `patience` of 1 s: `ready` exited"),
    ],
)
def test_a_failed_verify_differs_and_a_ready_that_waits_cannot_tell(keys, code, finding):
    arguments = files(service(), toy_system(patience="1 s", **keys))
    [point] = run_json(*arguments, "--copies=3", code=code)["points"]
    assert finding in point["findings"][0]["message"]


def test_a_copy_that_hung_is_built_anew_and_the_drill_repeated():
    arguments = files(service(coverage="90%"), toy_system(patience="1 s"))
    result = run_json(*arguments, "--copies=2", code=1, env=os.environ | {"FLAW": "needed"})
    [point] = result["points"]
    assert sum(each.get("repeat", False) for each in point["drills"]) >= 2
    assert (result["violations"], point["notes"][0][:14]) == ([], "losing b alone")


def test_probes_that_fail_by_themselves_give_no_verdict():
    done = cli("run", *files(service(), toy_system()), env=os.environ | {"FLAW": "noise"})
    assert done.returncode == 3
    assert "with no fault injected (ConnectionError: not served" in done.stdout
    assert "--copies" in done.stdout


@pytest.mark.parametrize(
    "probe",
    [
        {"tcp": "127.0.0.1:$PORT_A"},
        {"command": "bash -c 'exec 3<>/dev/tcp/127.0.0.1/$PORT_A; read -r x <&3; [[ $x ]]'"},
    ],
)
def test_tcp_and_command_probes_see_an_outage(probe):
    system = toy_system("a", probe=probe | {"every": "100 ms", "timeout": "1 s"})
    [point] = run_json(*files(service("a"), system), "--copies=1")["points"]
    drills = [(each["kind"], each["outage"] >= 0.3) for each in point["drills"]]
    assert drills == [("blackout", True), ("single", True)]
    assert point["measures"]["unavailability"]["measured"] is None


@pytest.fixture
def running(unbreakable):
    """A member is broken while a file of its name exists."""
    Path("broken").mkdir()
    kill = {"break": "touch broken/$MEMBER", "mend": "rm -f broken/$MEMBER"}
    return unbreakable | {"commands": {"kill": kill}, "patience": "2 s"}


def test_a_system_that_is_not_ours_is_broken_only_after_a_yes(running):
    names = ["a; touch hacked", "$HOME `b`"]
    arguments = files(service(names), running)
    rehearsed = cli("run", *arguments, "--dry-run")
    assert "kill break a; touch hacked: touch 'broken/a; touch hacked'" in rehearsed.stdout
    for answer in "", "no\n":
        asked = subprocess.run([*RUN, *arguments], input=answer, capture_output=True, text=True)
        assert (asked.returncode, ", ".join(names) in asked.stderr) == (2, True)
    with pytest.raises(loopbed.InputError, match="yes=True"):
        loopbed.run("service.json", system="system.yaml")
    assert not Path("runs").exists()
    command = [*RUN, *arguments, "--cycles=2"]
    done = subprocess.run(command, input="y\n", capture_output=True, text=True)
    assert "the faults may not have landed" in done.stdout
    assert (list(Path("broken").iterdir()), Path("hacked").exists()) == ([], False)


@pytest.mark.parametrize("stop", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_a_system_that_is_not_ours_is_mended(running, stop):
    arguments = files(service(), running | {"settle": "2 s"})
    with started([*RUN, *arguments, "--yes"]) as run:
        wait_for(lambda: list(Path("broken").iterdir()))
        run.send_signal(signal.Signals[stop])
        run.wait(30)
    if stop == "SIGKILL":
        assert "may still be broken; run: loopbed clean --system" in cli("clean").stdout
        assert "may still be broken" in cli("run", *arguments, "--yes").stderr
        assert "mended " in cli("clean", "--system=system.yaml").stdout
    assert list(Path("broken").iterdir()) == []
    assert "broken" not in cli("clean").stdout


def test_a_break_that_fails_is_an_error_and_is_mended(running):
    running["commands"]["kill"]["break"] = "sh -c 'touch broken/$MEMBER; echo forbidden; exit 3'"
    done = cli("run", *files(service(), running), "--yes", "--no-report")
    assert (done.returncode, "exited with code 3: forbidden" in done.stderr) == (4, True)
    assert list(Path("broken").iterdir()) == []


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"processes": {"a": "sleep 60", "b": "sh -c 'echo no licence; exit 7'"}}, "7: no licence"),
        ({"probe": {"http": "http://127.0.0.1:$PORT_A/"}}, "probe: never passed in 10 s"),
        ({"setup": "sh -c 'echo full >&2; exit 1'"}, "`setup` exited with code 1: full"),
    ],
)
def test_a_system_that_never_comes_up_says_why(keys, message):
    done = cli("run", *files(service(), toy_system(**keys)), "--copies=1", "--no-report")
    assert (done.returncode, message in done.stderr) == (4, True), done.stderr
