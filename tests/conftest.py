import os
import subprocess
import sys

import pytest
from hypothesis import HealthCheck, settings

import clusters
from support import (
    QUICK,
    ROOT,
    free_port,
    lacking,
    listening,
    need,
    own_mosquitto,
    run_json,
    started,
    wait_for,
)

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=150,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path.with_name(f"{tmp_path.name}-state")))


@pytest.fixture(scope="session")
def quick_points(tmp_path_factory):
    """What every back end must give for QUICK."""
    return run_json(*QUICK, "--on=sim", cwd=tmp_path_factory.mktemp("sim"))["points"]


@pytest.fixture
def short_lives(monkeypatch):
    """For a test of something else: through a broker, a long life takes most of a minute."""
    monkeypatch.setattr("loopbed_orchestrator.models.loop.measuring.soak.LIFE", 10)


@pytest.fixture
def open_broker(tmp_path):
    with own_mosquitto(tmp_path, "allow_anonymous true") as port:
        yield port


@pytest.fixture(params=[pytest.param("1.29", marks=pytest.mark.verify), "v2"])
def each_compose(request, tmp_path_factory, monkeypatch):
    """Puts that version on the PATH as `docker-compose`, and as the only Compose there is."""
    docker, folder = need("docker"), tmp_path_factory.mktemp("bin")
    found = {"1.29": [need("docker-compose")], "v2": [str(ROOT / ".tools/bin/docker-compose")]}
    words = found[request.param]
    if request.param == "v2" and not os.path.exists(words[0]):
        words = [docker, "compose"]
    version = subprocess.run([*words, "version", "--short"], capture_output=True, text=True)
    if version.returncode or version.stdout.startswith("1.29") != (request.param == "1.29"):
        lacking(f"there is no Compose {request.param}; `make tools` installs version 2")
    (folder / "docker-compose").write_text(f'#!/bin/sh\nexec {" ".join(words)} "$@"\n')
    (folder / "docker").write_text(f'#!/bin/sh\ntest "$1" != compose && exec {docker} "$@"\n')
    for each in folder.iterdir():
        each.chmod(0o755)
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")
    return request.param


@pytest.fixture(scope="module")
def context():
    """That of a real cluster."""
    with pytest.MonkeyPatch.context() as patch, clusters.cluster(patch) as name:
        yield name


@pytest.fixture
def unbreakable():
    """The keys of a system that is not ours, and whose probe passes whatever is broken."""
    port = free_port()
    with started([sys.executable, "-S", ROOT / "tests/support/toy_service.py", port]):
        wait_for(lambda: listening(port))
        probe = {"tcp": f"127.0.0.1:{port}", "every": "100 ms", "timeout": "3 s"}
        yield {"probe": probe, "settle": "200 ms"}


@pytest.fixture
def exponential_only(monkeypatch):
    """For tests of how a table is read, in which the other fits would take most of the time."""
    from loopbed_analysis.field.fitting.likelihood import FAMILIES

    for dist in "gamma", "weibull", "lognormal":
        monkeypatch.delitem(FAMILIES, dist)
