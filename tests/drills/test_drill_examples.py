"""Drills on real software: the examples, the tutorial, and Compose."""

import contextlib
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from collections import defaultdict
from pathlib import Path
from statistics import fmean

import psutil
import pytest

from drilling import EXAMPLES, drill_records, files, service
from loopbed_drills.running.breaking import ActiveFault
from loopbed_drills.system_file import read_system
from loopbed_drills.systems.compose.system import Compose
from networks import need_namespaces
from support import (
    ROOT,
    RUN,
    all_of_docker,
    cli,
    docker,
    need,
    need_base_image,
    run_json,
    started,
    wait_for,
)

OFFLINE = os.environ | {"BASE_IMAGE": "loopbed-base"}


def failover(point, fault):
    singles = [each for each in point["drills"] if each["kind"] == "single"]
    return 2 * fmean(d["outage"] + d["return_outage"] for d in singles if d["fault"] == fault)


@pytest.mark.verify
@pytest.mark.parametrize("inter", [0.3, 0.6])
def test_haproxy_fails_over_as_its_checks_say(inter):
    need("haproxy")
    config = shutil.copytree(EXAMPLES / "haproxy", Path("shop")) / "haproxy.cfg"
    config.write_text(config.read_text().replace("inter 300ms", f"inter {1000 * inter:.0f}ms"))
    promise = f"--set=tiers.web.failover={8 * inter}s"
    arguments = "shop/shop.yaml", "--system=shop/system.yaml", "--seed=1", promise
    [point] = run_json(*arguments, timeout=600)["points"]
    print(inter, failover(point, "kill"), failover(point, "pause"))
    assert failover(point, "kill") == pytest.approx(2.5 * inter, rel=0.15)
    assert failover(point, "pause") == pytest.approx(5.5 * inter, rel=0.15)


ON_HOSTS = {
    "network": "private",
    "processes": {
        "proxy": "env LISTEN=:80 WEB1=$HOST_WEB1:80 WEB2=$HOST_WEB2:80 haproxy -db -f haproxy.cfg",
        "web1": "python -m http.server 80 --directory $DIR",
        "web2": "python -m http.server 80 --directory $DIR",
    },
    "clients": ["proxy"],
    "probe": {"http": "http://$HOST_PROXY/", "timeout": "250 ms"},
    "patience": "8 s",
}


@pytest.mark.verify
def test_haproxy_waits_for_its_checks_to_time_out_when_a_server_is_isolated():
    need("haproxy")
    need_namespaces()
    system = shutil.copytree(EXAMPLES / "haproxy", Path("shop")) / "system.yaml"
    faults = ["kill", "isolate", "partition", {"lag": {"by": "80 ms"}}]
    system.write_text(json.dumps(ON_HOSTS | {"faults": faults}))
    [point] = run_json("shop/shop.yaml", f"--system={system}", "--cycles=48", timeout=900)["points"]
    costs = {fault: failover(point, fault) for fault in ("kill", "isolate", "partition", "lag")}
    slowest = max(d["latency"]["p99"] for d in point["drills"] if d["fault"] == "lag")
    print(costs, "the slowest under lag", slowest)
    theory = {"kill": 2.5 * 0.3, "isolate": 5.5 * 0.3, "partition": 0, "lag": 0}
    assert costs == pytest.approx(theory, rel=0.2, abs=0.05)
    assert slowest > 2 * 0.08  # one round trip connects, and one asks


TUTORIAL = (ROOT / "docs/drills/tutorial.md").read_text()


@pytest.mark.docker
def test_the_tutorial_finds_a_flaw_fixes_it_and_gates_on_it():
    need_base_image()
    Path("examples").symlink_to(EXAMPLES.parent)
    env = OFFLINE | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}

    def run(block, folder="shop"):
        return subprocess.run(
            block, shell=True, env=env, cwd=folder, capture_output=True, text=True
        )

    first, *others = re.findall(r"```sh\n(.*?)```", TUTORIAL, re.S)
    runs = [run(first, "."), *map(run, others)]
    print(*(each.stdout for each in runs))
    assert [each.returncode for each in runs] == [0, 1, 0, 0], runs
    assert re.search(r"proxy: .* is DOWN.*\nDiffers: the failover of web", runs[1].stdout, re.S)
    assert "\nBetter: " in runs[3].stdout
    # A pull request that takes the fix back.
    gate = re.search("loopbed compare before after (--markdown.*)", TUTORIAL)[1]
    env["GITHUB_STEP_SUMMARY"] = "summary"
    assert run(f"loopbed compare after before {gate}").returncode == 1
    assert "**Worse: " in Path("shop/summary").read_text()


def test_the_tutorials_workflow_passes_actionlint():
    tool = shutil.which("actionlint", path=ROOT / ".tools/bin") or need("actionlint")
    [workflow] = re.findall(r"```yaml\n(.*?)```", TUTORIAL, re.S)
    done = subprocess.run([tool, "-"], input=workflow, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "")


@pytest.mark.parametrize(
    ("folder", "scenario", "program"),
    [
        pytest.param("python", "shop", "sh", marks=pytest.mark.drills),
        pytest.param("etcd", "cluster", "etcd", marks=pytest.mark.verify),
    ],
)
def test_an_example_agrees_as_it_stands(folder, scenario, program):
    need(program)
    if folder != "python":
        need_namespaces()
    system = f"--system={EXAMPLES / folder}/system.yaml"
    result = run_json(EXAMPLES / folder / f"{scenario}.yaml", system, "--seed=1", timeout=900)
    [point] = result["points"]
    print(folder, result["timing"], point["outages"], point["measures"])
    assert all(each["worst"] > 0 for each in point["outages"] if each["kind"] == "blackout")


@pytest.mark.verify
@pytest.mark.parametrize(("folder", "most"), [("python", 75), ("haproxy", 120), ("patroni", 480)])
def test_an_example_reaches_the_default_resolution_in_time(folder, most):
    need("patroni" if folder == "patroni" else "haproxy")
    began, name = time.monotonic(), "database.yaml" if folder == "patroni" else "shop.yaml"
    system = f"--system={EXAMPLES / folder}/system.yaml"
    result = run_json(EXAMPLES / folder / name, system, timeout=900)
    print(folder, took := time.monotonic() - began, "s in", result["options"]["copies"], "copies")
    assert took < most


@pytest.mark.verify
def test_sentinel_needs_far_fewer_drills_with_its_leader():
    need("redis-sentinel")
    need_namespaces()
    aimed = shutil.copytree(EXAMPLES / "sentinel", Path("store")) / "system.yaml"
    blind = aimed.with_name("unaimed.yaml")
    blind.write_text(re.sub("leader:.*", "", aimed.read_text()))
    runs = [run_json("store/store.yaml", f"--system={s}", timeout=1500) for s in (aimed, blind)]
    fewer, more = (each["points"][0]["cycles"] for each in runs)
    print("sentinel", fewer, "drills against", more, [each["timing"] for each in runs])
    assert fewer <= 0.6 * more


@pytest.mark.drills
def test_a_fault_takes_every_postgresql_process_of_a_patroni_member():
    need("patroni")
    need_namespaces()
    folder = shutil.copytree(EXAMPLES / "patroni", Path("database"))
    # The survey need not hold its faults for longer than the failover takes.
    keys = (system := folder / "system.yaml").read_text().replace("2 min", "40 s")
    system.write_text(f"{keys}faults: [pause, power-cut]\n")
    command = [*RUN, folder / "database.yaml", f"--system={folder}/system.yaml", "--out=out"]
    states = defaultdict(set)

    def watch():
        """Notes, by data folder, the states of its PostgreSQL processes at one moment."""
        now = {name: set() for name in states}
        for process in psutil.process_iter():
            with contextlib.suppress(psutil.Error):
                if process.name() == "postgres" and f"-copy-{run.pid}-" in process.cwd():
                    now.setdefault(process.cwd(), set()).add(process.status())
        for name, own in now.items():
            states[name].add(frozenset(own))
        time.sleep(0.5)
        return run.poll() is not None

    with started([*command, "--seed=3", "--cycles=2", "--copies=6", "--no-report"]) as run:
        wait_for(watch, 400)
    [point] = json.loads(Path("out/result.json").read_text())["points"]
    assert (run.returncode, len({d["fault"] for d in point["drills"]})) == (3, 3)  # with `kill`
    assert all(each["lost"] <= 10 < each["acknowledged"] for each in point["drills"])
    assert any(frozenset({"stopped"}) in own for own in states.values())
    assert sum(frozenset() in own for own in states.values()) >= 2


@pytest.mark.docker
@pytest.mark.verify
def test_haproxy_is_drilled_under_compose():
    need_base_image()
    before, folder = all_of_docker(), shutil.copytree(EXAMPLES / "haproxy", Path("shop"))
    with open(folder / "compose-system.yaml", "a") as system:
        system.write("patience: 8 s\n")
    arguments = folder / "shop.yaml", f"--system={folder}/compose-system.yaml", "--seed=1"
    effort = "--rarest=20%", "--copies=6"
    [point] = run_json(*arguments, *effort, "--out=out", env=OFFLINE, timeout=400)["points"]
    for fault in "pause", "isolate":
        assert 0.5 < failover(point, fault) < 5
    assert "GET /" in Path("out/logs/copy1/web1.log").read_text()
    assert all_of_docker() == before


COMPOSE = """
x-member: &member
  image: loopbed-base
  command: python3 -m http.server 8000 --directory /data
  restart: always
  volumes: [data:/data]
services:
  a: {<<: *member, ports: ["127.0.0.1:${PORT_A}:8000"]}
  b: *member
volumes: {data: {}}
"""
PROBED = {"compose": "c.yaml", "ports": ["a"], "probe": {"http": "http://127.0.0.1:$PORT_A/"}}


@pytest.mark.docker
@pytest.mark.parametrize(("stop", "paused"), [("SIGINT", 0), ("SIGINT", 1), ("SIGKILL", 1)])
def test_nothing_of_a_compose_project_is_left(stop, paused):
    need_base_image()
    Path("c.yaml").write_text(COMPOSE)
    arguments = files(service(), PROBED | {"faults": ["pause"], "settle": "1 s"})
    [theirs] = docker("volume", "create", "--label=com.docker.compose.project=loopbed-mine")
    try:
        before = all_of_docker()
        with started([*RUN, *arguments, "--copies=2"]) as run:
            state = ["--filter=status=paused"] if paused else []
            wait_for(lambda: set(docker("ps", "-aq", *state)) - set(before[0]))
            run.send_signal(signal.Signals[stop])
            run.wait(60)
        if stop == "SIGKILL":
            assert "removed volume" in cli("clean").stdout
        assert all_of_docker() == before
    finally:
        docker("volume", "rm", theirs)


@pytest.mark.docker
def test_a_killed_container_stays_down():
    need_base_image()
    Path("c.yaml").write_text(COMPOSE)
    system = PROBED | {"faults": ["kill"], "settle": "1 s", "patience": "4 s"}
    result = run_json(*files(service(), system), "--out=out", "--copies=3", code=1)
    assert result["violations"][0]["message"].startswith("losing a alone takes the service down")
    assert drill_records("out") == result["points"][0]["cycles"]


CHECKED = """
x-part: &part
  image: loopbed-base
  init: true
services:
  migrate:
    <<: *part
    command: "true"
    network_mode: none
    healthcheck: {test: ["CMD", "false"]}
  a: &member
    <<: *part
    command: python3 -m http.server 8000
    ports: ["127.0.0.1:${PORT_A}:8000"]
    # With the default patience and interval, Docker's first check comes too late in the same way.
    healthcheck: {test: ["CMD", "true"], interval: 11s}
  sidecar:
    <<: *part
    command: sleep 1000
    network_mode: service:a
"""


@pytest.mark.docker
def test_one_shots_slow_health_checks_and_sidecars_are_no_flaws():
    need_base_image()
    Path("c.yaml").write_text(CHECKED)
    keys = {"members": {"a": ["sidecar", "a"]}, "settle": "500 ms", "patience": "3 s"}
    arguments = files(service("a"), PROBED | keys | {"faults": ["kill"]})
    [point] = run_json(*arguments, "--copies=2")["points"]
    assert {each["kind"] for each in point["drills"]} == {"blackout", "single"}


@pytest.mark.docker
@pytest.mark.parametrize("fault", ["isolate", "kill"])
def test_members_and_their_sidecars_come_back_at_their_own_addresses(fault):
    need_base_image()
    part = {"image": "loopbed-base", "command": "sleep 1000", "init": True}
    services = {name: dict(part) for name in ("m1", "m2", "m3", "m4")}
    services |= {"ours": part | {"network_mode": "service:m1"}}
    services |= {"stray": part | {"network_mode": "service:m2"}}
    Path("c.yaml").write_text(json.dumps({"services": services}))
    files(service(), PROBED)
    file, parts = read_system(Path("system.yaml")), ["ours", "m3", "m1", "m4", "m2"]
    system = Compose(file, None, 10, [])

    def addresses():
        found = docker("ps", "-q", f"--filter=label=com.docker.compose.project={system.project}")
        return {each: docker("exec", each, "hostname", "-I") for each in found}

    try:
        system.open()
        before = addresses()
        breakage = ActiveFault(system, file.known_faults[fault])
        breakage.take(parts, {})
        breakage.mend()
        assert (len(before), addresses()) == (6, before)
    finally:
        system.close()
