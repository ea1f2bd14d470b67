"""Rolling restarts of real processes, and faults of the user's own on a copy."""

import json
import sys
from pathlib import Path

import pytest

from drilling import BRIEF, TOY, files, service, toy_system
from support import ROOT, cli, need_base_image, run_json

SERVER = ROOT / "tests/support/toy_draining.py"
DAILY = {"every": "1 d", "costs": "0 s"}


def servers(manner, members=("a", "b"), **keys):
    processes = {
        m: [sys.executable, "-S", str(SERVER), f"$PORT_{m.upper()}", manner] for m in members
    }
    probe = {"python": f"{SERVER}:ask", "every": "100 ms", "timeout": "2 s"}
    return toy_system(members, processes=processes, probe=probe, **keys)


def rounds(point):
    return [each for each in point["drills"] if each["kind"] == "deploy"]


def deployed(scenario, system, cycles, code):
    options = f"--cycles={cycles}", "--copies=3", BRIEF
    [point] = run_json(*files(scenario, system), *options, code=code)["points"]
    return point


@pytest.mark.drills
def test_requests_under_way_are_dropped_unless_the_member_drains():
    scenario = service(deploys=DAILY, need=2)
    point = deployed(scenario, servers("abrupt"), 8, 1)
    assert point["notes"][0].startswith("a deploy of web costs")
    point = deployed(scenario, servers("drain"), 2, 0)
    assert [(each["down"], each["outage"]) for each in rounds(point)] == [(["a", "b"], 0)] * 2
    assert point["resolution"]["deploy.web"] == pytest.approx(1 - 0.05**0.5)


@pytest.mark.drills
def test_a_lone_member_that_ignores_sigterm_is_killed_after_its_grace():
    scenario = service("a", deploys={"every": "1 d", "costs": "100 ms"})
    point = deployed(scenario, servers("deaf", "a", grace="300 ms"), 6, 1)
    assert 0.3 < point["measures"]["deploy.web"]["measured"] < 2
    assert point["measures"]["downtime_deploy.web"]["measured"] > 0.3 / 86_400
    assert "in deploys, a did not end within `grace`, so SIGKILL was sent" in point["notes"]


@pytest.mark.drills
def test_a_member_that_cannot_start_twice_fails_its_deploy():
    once = f"mkdir $DIR/lock && exec {sys.executable} -S {TOY} $PORT_B"
    system = toy_system(faults=["pause"])
    system["processes"]["b"] = ["sh", "-c", once]
    point = deployed(service(deploys=DAILY | {"costs": "9 s"}, need=2), system, 1, 1)
    assert point["notes"][0].startswith(
        "after a deploy of web, redundancy did not return: b exited"
    )


@pytest.mark.drills
def test_a_users_deploy_replaces_the_restart():
    scenario = service("a", deploys=DAILY)
    deployed(scenario, servers("drain", "a", deploy="sh -c 'echo $MEMBER >> told'"), 2, 0)
    assert Path("told").read_text() == "a\na\n"
    stop = "sh -c 'kill $(cat $DIR/$PORT_A.pid)'"
    point = deployed(scenario, servers("drain", "a", deploy=stop), 4, 1)
    assert all(each["outage"] and not each["hang"] for each in rounds(point))
    failing = cli("run", *files(scenario, servers("drain", "a", deploy="false")))
    assert (failing.returncode, "`deploy` exited with code 1" in failing.stderr) == (4, True)


@pytest.mark.drills
def test_a_deploy_with_no_member_runs_once_in_a_round():
    system = servers("drain", deploy="sh -c 'echo all >> told'")
    point = deployed(service(deploys=DAILY, need=2), system, 2, 0)
    assert (Path("told").read_text(), rounds(point)[0]["down"]) == ("all\nall\n", ["a", "b"])


def test_a_system_that_already_runs_needs_a_deploy_command(unbreakable):
    system = unbreakable | {"commands": {"x": {"break": "true", "mend": "true"}}}
    done = cli("run", *files(service(deploys=DAILY), system), "--yes")
    assert (done.returncode, "add `deploy`" in done.stderr) == (2, True)


OWN = {
    "break": "sh -c 'touch $DIR/$MEMBER; echo break >> steps'",
    "mend": "sh -c 'rm $DIR/$MEMBER; echo mend >> steps'",
    "landed": "test -e $DIR/$MEMBER",
}


@pytest.mark.drills
def test_a_fault_of_the_users_own_stands_beside_those_of_processes():
    system = toy_system(commands={"full": OWN}, faults=None, patience="1.5 s")
    point = deployed(service(failover="1 s"), system, 8, 0)
    assert {each["fault"] for each in point["drills"]} == {"kill", "pause", "full"}
    steps = Path("steps").read_text()
    assert steps.count("break") == steps.count("mend") > 0


LATE = '''
import os, time

def ask(variables):
    """It notices a fault only after a while, and then never recovers."""
    since = [each.stat().st_mtime for each in os.scandir(variables["DIR"])]
    from toy_service import ask
    ask(variables)
    return not any(time.time() - each > 2 for each in since)
'''


@pytest.mark.drills
def test_a_reaction_long_after_the_promised_failover_is_waited_for():
    Path("late.py").write_text(f"import sys; sys.path.append({str(TOY.parent)!r}){LATE}")
    probe = {"python": "late.py:ask", "every": "100 ms"}
    system = toy_system(commands={"full": OWN}, faults=["full"], probe=probe)
    point = deployed(service(failover="100 ms"), system, 10, 1)
    assert "alone takes the service down" in point["notes"][0]
    steps = Path("steps").read_text()
    assert steps.count("break") == steps.count("mend")


@pytest.mark.docker
def test_containers_are_deployed_by_their_own_stop_signal():
    need_base_image()
    member = {"image": "loopbed-base", "command": "python3 -m http.server 80", "restart": "always"}
    member |= {"stop_signal": "SIGINT", "ports": ["127.0.0.1:${PORT_A}:80"]}
    Path("c.yaml").write_text(json.dumps({"services": {"a": member}}))
    system = {"compose": "c.yaml", "ports": ["a"], "probe": {"http": "http://$HOST_A:$PORT_A/"}}
    scenario = service("a", deploys={"every": "1 d", "costs": "1 min"})
    point = deployed(scenario, system | {"settle": "500 ms", "faults": ["pause"]}, 1, 3)
    assert [(0 < each["outage"] < 9, "killed" in each) for each in rounds(point)] == [(True, False)]
