"""What the faults of the network do to real connections, on processes and in containers."""

import contextlib
import itertools
import json
import os
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest

from drilling import EXAMPLES, files, service
from loopbed_core.drills import PROBES
from loopbed_core.errors import InfrastructureError
from loopbed_drills.systems.compose.system import Compose
from loopbed_drills.systems.private import PrivateProcesses
from networks import ASK, ECHO, broken, need_namespaces, opened, ordinary_user
from support import RUN, alive, cli, docker, family, need, need_base_image, started, wait_for

NAMES = "a", "b", "c", "front"
COMMON = {"clients": ["front"], "probe": {"tcp": "$HOST_A:7"}}
PRIVATE = COMMON | {
    "network": "private",
    "processes": {name: [sys.executable, "-S", "-c", ECHO] for name in NAMES},
}
#: By fault on `a`, whose peer is `b`: those that it loses.
LOSES = {"isolate": {"b", "c", "front", PROBES}, "partition": {"b", "c"}, "cut": {"b"}}


def both_ways(fault):
    return {pair for other in LOSES[fault] for pair in [("a", other), (other, "a")]}


def private(**keys):
    need_namespaces()
    return opened(PRIVATE | keys, lambda file: PrivateProcesses(file, None, 1, []))


def ask(system, sender, address, timeout=1):
    entry = system.entry(None if sender == PROBES else sender)
    command = [*entry, sys.executable, "-S", "-c", ASK, address, str(timeout)]
    return subprocess.check_output(command, text=True).strip()


def failures(answer, pairs):
    with ThreadPoolExecutor(len(pairs)) as pool:
        answers = zip(pairs, pool.map(lambda pair: answer(*pair), pairs), strict=True)
    return {pair: said for pair, said in answers if "Error" in said}


@pytest.mark.drills
@pytest.mark.parametrize("fault", LOSES)
def test_packets_vanish_between_the_hosts_that_a_fault_parts_and_no_others(fault):
    pairs = [(a, b) for a in (*NAMES, PROBES) for b in NAMES if a != b]
    with private() as system:
        wait_for(lambda: system.all_listen(system.listening()))

        def answer(sender, receiver):
            return ask(system, sender, system.file.addresses[receiver])

        with broken(system, fault, "a", "b") as reach:
            silent = dict.fromkeys(both_ways(fault) & set(pairs), "TimeoutError")
            assert (failures(answer, pairs), set(reach.lost)) == (silent, both_ways(fault))
        assert failures(answer, pairs) == {}


@pytest.mark.drills
def test_lag_adds_its_time_to_each_round_trip_and_nothing_reaches_the_machine():
    with private(faults={"lag": {"by": "80 ms"}}) as system:
        wait_for(lambda: system.all_listen(system.listening()))
        at = system.file.addresses
        with broken(system, "lag", "a") as reach:
            times = [ask(system, PROBES, at["a"]), ask(system, "a", at["b"]), reach.late["a"]]
            assert all(0.08 <= float(each) < 0.11 for each in times), times
            assert float(ask(system, "c", at["b"])) < 0.02
        assert float(ask(system, PROBES, at["a"])) < 0.02
        routes = subprocess.check_output([*system.entry("a"), need("ip"), "-json", "route"])
        assert [each["dst"] for each in json.loads(routes)] == ["10.213.0.0/16"]


@pytest.mark.parametrize("fault", [*LOSES, "lag"])
def test_a_fault_that_did_not_hold_ends_the_run(fault):
    with (
        private() as system,
        pytest.raises(InfrastructureError, match=f"the fault {fault} did not hold on a"),
        broken(system, fault, "a", "b"),
    ):
        system.network.ask("heal")


def test_a_partition_that_parts_nothing_is_no_drill():
    with (
        private(clients=["b", "c", "front"]) as system,
        pytest.raises(InfrastructureError, match="there is nothing to part a from"),
        broken(system, "partition", "a"),
    ):
        pass


def state_of_the_machine():
    asked = ["ip", "-brief", "link"], ["ip", "route", "show", "table", "all"], ["ip", "rule"]
    return [subprocess.check_output([need(program), *words]) for program, *words in asked]


def namespaces(processes):
    found = set()
    for each in processes:
        with contextlib.suppress(OSError):
            found.add(os.readlink(f"/proc/{each.pid}/ns/net"))
    return found


def running(run, text):
    found = []
    for each in family(run):
        with contextlib.suppress(psutil.Error):
            if text in " ".join(each.cmdline()):
                found.append(each)
    return found


@pytest.mark.drills
@pytest.mark.parametrize("stop", ["SIGINT", "SIGKILL"])
@pytest.mark.parametrize("hosts", [1, 6])
def test_nothing_of_a_private_network_is_left(stop, hosts):
    need_namespaces()
    probe = {"command": [sys.executable, "-c", "import time; time.sleep(99)"], "every": "1 s"}
    arguments = files(service(), PRIVATE | {"probe": probe | {"timeout": "50 s"}})
    before, usual = state_of_the_machine(), namespaces([psutil.Process()])
    with started([*RUN, *arguments, "--copies=1"]) as run:
        wait_for(lambda: len(namespaces(family(run)) - usual) >= hosts)
        if hosts > 1:
            wait_for(lambda: running(run, "sleep(99)"))
        ours = namespaces(children := family(run)) - usual
        assert state_of_the_machine() == before
        run.send_signal(signal.Signals[stop])
        assert run.wait(30) == (130 if stop == "SIGINT" else -9)
    wait_for(lambda: not alive(children) and not ours & namespaces(psutil.process_iter()), 5)
    assert state_of_the_machine() == before
    cli("clean")


@pytest.mark.drills
@pytest.mark.parametrize("helper", ["network.router", "probes.remote"])
def test_a_helper_that_dies_is_not_blamed_on_the_system(helper):
    need_namespaces()
    arguments = files(service(), PRIVATE | {"settle": "500 ms", "patience": "4 s"})
    with started([*RUN, *arguments, "--copies=1", "--out=out"]) as run:
        wait_for(lambda: Path("out/drills.jsonl").exists())
        [own] = running(run, helper)
        own.kill()
        assert run.wait(60) == 4


def test_where_namespaces_are_forbidden_the_file_is_refused_with_the_way_forward():
    need_namespaces()
    forbid = 'echo 0 >/proc/sys/user/max_net_namespaces && exec "$@"'
    jail = [need("unshare"), "--map-root-user", "sh", "-c", forbid, "sh"]
    command = [*jail, *map(str, RUN), *files(service(), PRIVATE), "--out=out"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, Path("out").exists()) == (2, False)
    assert "sudo sysctl user.max_net_namespaces=10000; `compose` is the other way" in done.stderr


@pytest.mark.drills
def test_an_ordinary_user_runs_four_copies_of_etcd_on_the_same_ports():
    need_namespaces()
    need("etcd")
    with ordinary_user() as (python, folder):
        system = shutil.copytree(EXAMPLES / "etcd", folder / "etcd") / "system.yaml"
        system.write_text(system.read_text() + "faults: [isolate]\npatience: 10 s\n")
        options = "--seed=3", "--cycles=2", "--copies=4", "--json", "--no-report"
        command = [*python, "-m", "loopbed", "run", "etcd/cluster.yaml", f"--system={system}"]
        done = subprocess.run([*command, *options], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 3, done.stderr
    result = json.loads(done.stdout)
    drills = result["points"][0]["drills"]
    assert (result["options"]["copies"], [each["lost"] for each in drills]) == (4, [0, 0, 0])
    assert [each["role"] for each in drills].count("leader") == 1


ECHOING = {"image": "loopbed-base", "command": ["python3", "-c", ECHO], "cap_drop": ["NET_ADMIN"]}


def project(services, **keys):
    need_base_image()
    Path("c.yaml").write_text(json.dumps({"services": services}))
    system = COMMON | {"compose": "c.yaml"} | keys
    return opened(system, lambda file: Compose(file, None, 10, []))


@pytest.mark.docker
def test_containers_are_parted_in_silence_and_the_helpers_go():
    services = dict.fromkeys(NAMES, ECHOING)
    services["sidecar"] = ECHOING | {"command": "sleep 999", "network_mode": "service:a"}
    pairs = list(itertools.permutations(NAMES, 2))
    with project(services) as system:
        label = f"--filter=label=com.docker.compose.project={system.project}"
        ids = {name: each.id for name, each in system._containers()}

        def answer(sender, receiver):
            return docker("exec", ids[sender], "python3", "-S", "-c", ASK, receiver, "5")[0]

        for fault in LOSES:
            with broken(system, fault, "a", "b") as reach:
                silent = dict.fromkeys(both_ways(fault) & set(pairs), "TimeoutError")
                assert failures(answer, pairs) == silent
                assert set(reach.lost) == both_ways(fault)
            assert failures(answer, pairs) == {}
            wait_for(lambda: len(docker("ps", "-aq", label)) == len(services), 10)
    assert docker("images", "-q", f"{system.project}*") == []


@pytest.mark.docker
def test_a_service_on_the_machines_network_is_never_filtered():
    need_base_image()
    services = {"a": ECHOING, "b": ECHOING | {"network_mode": "host"}}
    Path("c.yaml").write_text(json.dumps({"services": services}))
    system = {"compose": "c.yaml", "probe": COMMON["probe"], "faults": ["cut"]}
    done = cli("run", *files(service(), system))
    assert (done.returncode, "'b' has no network of its own" in done.stderr) == (2, True)
