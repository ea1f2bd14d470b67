"""Drills on real software: the examples, the tutorial, and Compose."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from statistics import fmean

import pytest

from drilling import EXAMPLES, files, service, strips
from support import ROOT, RUN, cli, docker, need, need_base_image, run_json, started, wait_for

OFFLINE = os.environ | {"BASE_IMAGE": "loopbed-base"}


def failover(point, fault):
    singles = [each for each in point["drills"] if each["kind"] == "single"]
    return 2 * fmean(d["outage"] + d["return_outage"] for d in singles if d["fault"] == fault)


@pytest.mark.parametrize(
    "inter",
    [pytest.param(0.3, marks=pytest.mark.drills), pytest.param(0.6, marks=pytest.mark.verify)],
)
def test_haproxy_fails_over_as_its_checks_say(inter):
    need("haproxy")
    config = shutil.copytree(EXAMPLES / "haproxy", Path("shop")) / "haproxy.cfg"
    config.write_text(config.read_text().replace("inter 300ms", f"inter {1000 * inter:.0f}ms"))
    promise = f"--set=tiers.web.failover={8 * inter}s"
    arguments = "shop/shop.yaml", "--system=shop/system.yaml", "--seed=1", "--cycles=20", promise
    [point] = run_json(*arguments)["points"]
    print(inter, failover(point, "kill"), failover(point, "pause"))
    assert failover(point, "kill") == pytest.approx(2.5 * inter, rel=0.15)
    assert failover(point, "pause") == pytest.approx(5.5 * inter, rel=0.15)


@pytest.mark.drills
def test_the_tutorial_fails_a_promise_and_then_keeps_it():
    need("haproxy")
    page = (ROOT / "docs/drills/tutorial.md").read_text()
    for text, name in re.findall(r"```\w+\n(# (\S+)\n.*?)```", page, re.S):
        Path(name).write_text(text)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    runs = [
        subprocess.run(block, shell=True, env=os.environ | {"PATH": path}, capture_output=True)
        for block in re.findall(r"```sh\n(.*?)```", page, re.S)
    ]
    assert [each.returncode for each in runs] == [0, 1, 0], runs
    assert b"Differs: the failover of web takes" in runs[1].stdout


@pytest.mark.parametrize(
    ("folder", "scenario", "program"),
    [
        pytest.param("python", "shop", "sh", marks=pytest.mark.drills),
        pytest.param("sentinel", "store", "redis-sentinel", marks=pytest.mark.verify),
        pytest.param("etcd", "cluster", "etcd", marks=pytest.mark.verify),
    ],
)
def test_an_example_agrees_as_it_stands(folder, scenario, program):
    need(program)
    system = f"--system={EXAMPLES / folder}/system.yaml"
    result = run_json(EXAMPLES / folder / f"{scenario}.yaml", system, "--seed=1", timeout=700)
    [point] = result["points"]
    print(folder, result["timing"], point["outages"], point["measures"])
    assert all(each["worst"] > 0 for each in point["outages"] if each["kind"] == "blackout")


def all_of_docker():
    kinds = ["ps", "-a"], ["network", "ls"], ["volume", "ls"]
    images = docker("images", "--format={{.Repository}}", "loopbed-*")
    return [sorted(docker(*kind, "-q")) for kind in kinds] + [sorted(images)]


@pytest.mark.docker
def test_haproxy_is_drilled_under_compose():
    need_base_image()
    before, folder = all_of_docker(), EXAMPLES / "haproxy"
    arguments = folder / "shop.yaml", f"--system={folder}/compose-system.yaml", "--seed=1"
    [point] = run_json(*arguments, "--out=out", env=OFFLINE, timeout=400)["points"]
    for fault in "pause", "isolate":
        assert failover(point, fault) == pytest.approx(5.5 * 0.3, rel=0.2)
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
            state = ["--filter=status=paused"] * paused
            wait_for(lambda: set(docker("ps", "-aq", *state)) - set(before[0]))
            run.send_signal(signal.Signals[stop])
            run.wait(60)
        if stop == "SIGKILL":
            assert "removed volume" in cli("clean").stdout
        assert all_of_docker() == before
    finally:
        docker("volume", "rm", theirs)


@pytest.mark.docker
def test_a_killed_container_stays_down_and_a_fixed_name_allows_one_copy():
    need_base_image()
    named = f"b: {{<<: *member, container_name: loopbed-test-{os.getpid()}}}"
    Path("c.yaml").write_text(COMPOSE.replace("b: *member", named))
    system = PROBED | {"faults": ["kill"], "settle": "1 s", "patience": "4 s"}
    result = run_json(*files(service(), system), "--out=out", code=1)
    assert result["violations"][0]["message"].startswith("losing a alone takes the service down")
    assert "only one copy ran, since b has a container_name" in json.dumps(result)
    assert strips("out") == result["points"][0]["cycles"]
