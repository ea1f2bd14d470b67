"""Helpers shared by the tests."""

import contextlib
import http.client
import json
import os
import re
import shlex
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
import yaml

from forked import run_forked
from loopbed.scenarios.loading import builtins, load

ROOT = Path(__file__).parents[2]
LOOPBED = [sys.executable, "-P", "-m", "loopbed"]
RUN = [*LOOPBED, "run", "--no-report"]
WRONG = f"{ROOT}/examples/wrong_machines.py"
BROKEN = f"{ROOT}/tests/support/broken_machines.py"
ODD = f"{ROOT}/tests/support/odd_machines.py"
WORN = f"{ROOT}/tests/support/worn_machines.py"
PUBLISHED = json.loads((ROOT / "tests/reference/published.json").read_text())
CASES = {
    case["name"]: case
    for case in json.loads((ROOT / "tests/reference/predictions.json").read_text())
}
LINKS = {
    case["name"]: case for case in json.loads((ROOT / "tests/reference/links.json").read_text())
}
OUTAGES = {
    case["name"]: case for case in json.loads((ROOT / "tests/reference/outages.json").read_text())
}
LOOP_CASES = [name for name, case in CASES.items() if case["scenario"]["model"] == "loop"]
STRESSED = CASES["stressed-single"]["scenario"]
PAHO = shlex.join([sys.executable, f"{ROOT}/examples/paho_node.py"])
FIRST_PAHO = ROOT / "tests/stored/paho_node_0_1.py"
#: A short run that still has several batches.
QUICK = ["loop-stressed", "--set=topology=two-way", "--seed=5", "--cycles=6000", "--tolerance=20%"]


def lacking(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def need(program):
    found = shutil.which(program, path=os.environ["PATH"] + os.pathsep + "/usr/sbin")
    return found or lacking(f"{program} is not installed")


def cli(*arguments, timeout=150, **options):
    done = run_forked(list(map(str, arguments)), timeout, **options)
    assert "Traceback" not in done.stderr, done.stderr
    return done


def run_json(*arguments, code=0, **options):
    done = cli("run", *arguments, "--json", "--no-report", **options)
    findings = re.findall(r'"message": .*', done.stdout)
    assert done.returncode == code, "\n".join([done.stderr, *(findings or [done.stdout])])
    return json.loads(done.stdout)


def shown_by_a_script(machine, *arguments, out="out"):
    """The result of a run that must differ, and its script, which the built-in node must pass."""
    options = ["--on=sim", "--precision=5%", "--tolerance=10%", f"--out={out}"]
    result = run_json(*options, *arguments, f"--machine={machine}", code=1, timeout=400)
    script = Path(out) / "counterexample.yaml"
    run_json(script, "--on=sim", "--workers=1", f"--machine={machine}", code=1)
    run_json(script, "--on=sim")
    return result, yaml.safe_load(script.read_text())


@contextlib.contextmanager
def started(command, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    with subprocess.Popen(list(map(str, command)), **options) as process:
        try:
            yield process
        finally:
            process.terminate()
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(20)
            process.kill()


def wait_for(condition, timeout=60):
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.03)
    return value


def batches(folder):
    path = Path(folder) / "batches.jsonl"
    return path.read_text().count("\n") if path.exists() else 0


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def family(process):
    return psutil.Process(process.pid).children(recursive=True)


def alive(processes):
    living = []
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                living.append(process)
    return living


@contextlib.contextmanager
def own_mosquitto(folder, *lines, port=None):
    """A user's broker: plain Mosquitto on loopback."""
    port = port or free_port()
    settings = [f"listener {port} 127.0.0.1", "set_tcp_nodelay true", "user root", *lines]
    config = Path(folder) / f"mosquitto-{port}.conf"
    config.write_text("\n".join(settings) + "\n")
    with started([need("mosquitto"), "-c", config], stderr=subprocess.DEVNULL):
        wait_for(lambda: listening(port))
        yield port


def scripts():
    return [name for name in builtins() if load(name).points[0].spec.scripted]


def docker(*arguments):
    done = subprocess.run(["docker", *arguments], capture_output=True, text=True, check=True)
    return done.stdout.split()


def all_of_docker():
    kinds = ["ps", "-a"], ["network", "ls"], ["volume", "ls"]
    images = docker("images", "--format={{.Repository}}:{{.Tag}}@{{.ID}}")
    return [sorted(docker(*kind, "-q")) for kind in kinds] + [sorted(images)]


def stored_text(*places):
    """All that these files and folders hold."""
    paths = [path for each in map(Path, places) for path in (each, *each.rglob("*"))]
    return "\n".join(path.read_text(errors="replace") for path in paths if path.is_file())


def need_base_image():
    if subprocess.run(
        [need("docker"), "image", "inspect", "loopbed-base"], capture_output=True
    ).returncode:
        lacking("no Docker engine with the image loopbed-base; run `make base-image`")


def fetch(url, method="GET", body=None, **headers):
    """The status and the text, with the path sent just as it is given."""
    host, _, path = url.removeprefix("http://").partition("/")
    with contextlib.closing(http.client.HTTPConnection(host, timeout=30)) as connection:
        try:
            connection.request(
                method, f"/{path}", body, {k.replace("_", "-"): v for k, v in headers.items()}
            )
            response = connection.getresponse()
        except OSError:
            return None, ""
        return response.status, response.read().decode()


@contextlib.contextmanager
def serving(*arguments):
    with started([*LOOPBED, "serve", "--port=0", *arguments]) as server:
        yield re.search(r"http://[\d.:]+", server.stdout.readline())[0]
        children = family(server)
        server.terminate()
        assert (server.communicate(timeout=20)[1], alive(children)) == ("", [])
