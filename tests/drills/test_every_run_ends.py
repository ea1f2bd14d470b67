"""No code of the user's keeps a run going, and what a run did outside its copies is undone."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from drilling import BRIEF, TOY, files, service, toy_system
from networks import need_namespaces
from support import (
    LOOPBED,
    RUN,
    alive,
    cli,
    family,
    free_port,
    need,
    run_json,
    started,
    wait_for,
)

pytestmark = pytest.mark.drills

PROBE = """
import asyncio, atexit, os, socket, threading, time
async def reconnect():
    while True:
        try: await asyncio.sleep(0.1)
        except asyncio.CancelledError: pass
once = []
async def probe(variables):
    if not once: once.append({})
    socket.create_connection(("127.0.0.1", int(variables["PORT_A"])), 0.2).close()
"""


def with_probe(code):
    Path("probe.py").write_text(code)
    probe = {"python": "probe.py:probe", "every": "100 ms"}
    return *files(service("a"), toy_system("a", probe=probe)), "--copies=1"


@pytest.mark.parametrize(
    "stubborn",
    [
        "asyncio.create_task(reconnect())",
        "threading.Thread(target=time.sleep, args=[999], daemon=False).start()",
        "atexit.register(time.sleep, 999)",
    ],
)
def test_a_probe_that_will_not_end_gets_its_verdict(stubborn):
    assert run_json(*with_probe(PROBE.format(stubborn)), timeout=40)["verdict"] == "agrees"


def test_a_probe_that_ends_its_process_is_no_verdict():
    code = PROBE.format("threading.Timer(1.5, os._exit, [0]).start()")
    assert "the probe's process ended" in run_json(*with_probe(code), code=4)["error"]


def test_a_probe_that_blocks_its_event_loop_is_late_and_not_an_outage():
    Path("probe.py").write_text(PROBE.format("1") + "    time.sleep(0.12)\n")
    system = toy_system("a", probe={"python": "probe.py:probe", "timeout": "9 s"}, settle="2 s")
    [point] = run_json(*files(service("a"), system), "--copies=1", code=3)["points"]
    assert point["stopped"] == "lateness"


@pytest.mark.parametrize("stop", ["SIGTERM", "SIGKILL"])
@pytest.mark.parametrize("code", ["while True: pass", "async def probe(v):\n    while True: pass"])
def test_a_probe_that_spins_ends_with_the_run(code, stop):
    with started([*RUN, *with_probe(f"open('began', 'w')\n{code}")]) as run:
        wait_for(Path("began").exists)
        wait_for(lambda: any(sum(each.cpu_times()[:2]) > 1 for each in alive(family(run))))
        children = family(run)
        run.send_signal(signal.Signals[stop])
        assert run.wait(30) == (130 if stop == "SIGTERM" else -9)
    wait_for(lambda: not alive(children), 5)


def test_a_setup_that_never_ends_is_ended():
    arguments = files(service(), toy_system(setup="sleep 999", startup="1 s"))
    assert "`setup` did not end in 1 s" in run_json(*arguments, "--copies=1", code=4)["error"]


def own_fault(**commands):
    block = {"break": "touch $MEMBER.broken $DIR/undo", "mend": "rm $DIR/undo $MEMBER.broken"}
    block["landed"] = "test -e $MEMBER.broken"
    return toy_system(commands={"block": block | commands}, faults=["block"])


@pytest.mark.parametrize("private", [False, True])
def test_an_own_fault_beside_processes_is_mended_after_sigkill(private):
    system = own_fault(
        mend="sh -c 'rm $DIR/undo $MEMBER.broken && readlink /proc/self/ns/net >net'"
    )
    if private:
        need_namespaces()
        system |= {"network": "private", "probe": {"tcp": "$HOST_A:80"}}
        system["processes"] = dict.fromkeys("ab", "python -m http.server 80 --directory $DIR")
    arguments = *files(service(), system), "--copies=1"
    with started([*RUN, *arguments]) as run:
        wait_for(lambda: list(Path().glob("*.broken")))
        run.kill()
    assert "may still be broken; run: loopbed clean --system" in cli("clean").stdout
    assert "may still be broken" in cli("run", *arguments).stderr
    assert "mended " in cli("clean", "--system=system.yaml").stdout
    assert (list(Path().glob("*.broken")), "broken" in cli("clean").stdout) == ([], False)
    assert (Path("net").read_text().strip() != os.readlink("/proc/self/ns/net")) == private


def test_a_mend_that_hangs_is_cut_short_and_stays_in_the_journal():
    system = own_fault(mend="sh -c 'test -e go || sleep 999; rm $MEMBER.broken'")
    with started([*RUN, *files(service(), system), "--copies=1"]) as run:
        wait_for(lambda: list(Path().glob("*.broken")))
        run.terminate()
        assert (run.wait(30), "may still be broken" in run.stderr.read()) == (4, True)
    Path("go").touch()
    assert "mended " in cli("clean", "--system=system.yaml").stdout


@pytest.mark.parametrize("port", [None, "$PORT_C"])
def test_a_server_that_a_mend_starts_outlives_the_run_unless_it_is_the_copys(port):
    server = f"{sys.executable} -S {TOY} {port or free_port()}"
    system = own_fault(mend=f"sh -c 'rm $MEMBER.broken; {server} & echo $! >pid'")
    with started([*RUN, *files(service(), system | {"ports": list("abc")}), "--copies=1"]) as run:
        wait_for(lambda: list(Path().glob("*.broken")))
        run.terminate()
        assert run.wait(30) == 130
    cli("clean")
    pid = int(Path("pid").read_text())
    left = alive([psutil.Process(pid)] if psutil.pid_exists(pid) else [])
    for each in left:
        each.kill()
    assert bool(left) == (port is None)


PROXY = """
global
    maxconn 100
listen db
    bind "$LISTEN"
    timeout connect 1s
    timeout client 1h
    timeout server 1h
    server theirs "$THEIRS"
"""


@pytest.mark.parametrize(
    ("stop", "private"), [(None, False), ("SIGINT", False), ("SIGKILL", False), ("SIGKILL", True)]
)
def test_the_probes_keys_are_removed_from_a_database_behind_the_copys_proxy(stop, private):
    need("haproxy")
    Path("proxy.cfg").write_text(PROXY)
    at = "$HOST_A:6379" if private else "127.0.0.1:$PORT_A"
    proxy = {"command": "haproxy -db -f proxy.cfg", "env": {"LISTEN": at, "THEIRS": "unix@db.sock"}}
    system = toy_system("a", processes={"a": proxy}, probe={"redis": f"redis://{at}"})
    system |= {"faults": ["pause"], "settle": "1 s"} | ({"network": "private"} if private else {})
    if private:
        need_namespaces()

    def keys():
        ask = [need("redis-cli"), "-s", "db.sock", "keys", "*"]
        return subprocess.run(ask, capture_output=True, text=True).stdout.split()

    with started([need("redis-server"), "--port", "0", "--unixsocket", "db.sock", "--save", ""]):
        with started([*RUN, *files(service("a"), system), "--copies=2", BRIEF]) as run:
            wait_for(lambda: len(keys()) == 2)
            if stop:
                wait_for(lambda: any(each.status() == "stopped" for each in alive(family(run))))
                run.send_signal(signal.Signals[stop])
            assert run.wait(60) == {None: 0, "SIGINT": 130, "SIGKILL": -9}[stop]
        if stop == "SIGKILL":
            assert "may still be stored" in cli("clean").stdout
            assert cli("clean", "--system=system.yaml").stdout.count("removed loopbed_") == 2
        assert (keys(), "stored" in cli("clean").stdout) == ([], False)


@pytest.mark.parametrize(
    "place", ["loopbed_drills.running.planner.Planner.take", "loopbed.cli.runs.run"]
)
def test_a_crash_of_loopbeds_own_exits_with_4(place):
    code = (
        "from unittest.mock import patch; from loopbed.cli import main; "
        f"patch({place!r}, side_effect=KeyError('oops')).start(); main()"
    )
    command = [sys.executable, "-c", code, "run", *files(service(), toy_system()), "--junit=j.xml"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, "loopbed itself failed" in done.stderr) == (4, True), done.stderr
    assert "KeyError" in Path("j.xml").read_text()


def test_an_output_that_is_closed_is_not_taken_for_differs():
    with started([*LOOPBED, "predict", "loop-networks"]) as run:
        run.stdout.close()
        assert run.wait(60) == 4
