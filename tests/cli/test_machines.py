"""Machines that are unlike ours."""

import hashlib
import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest

import loopbed
from loopbed.cli.compose import is_rootless
from loopbed.options import Options
from loopbed_core.system import owner
from support import ROOT, cli


def test_a_command_keeps_its_backslashes_on_windows(monkeypatch):
    options = Options.checked(loopbed.load("cascade"), node_command=[r'2=C:\py\python "a b\n.py"'])
    assert options.commands[2] == ["C:pypython", r"a b\n.py"]
    monkeypatch.setattr(sys, "platform", "win32")
    assert options.commands[2] == [r"C:\py\python", r"a b\n.py"]


def test_a_dead_run_is_known_after_the_host_is_renamed(monkeypatch):
    program = "from loopbed_core.system.owner import owner_label; print(owner_label())"
    label = subprocess.check_output([sys.executable, "-c", program], text=True).strip()
    monkeypatch.setattr(socket, "gethostname", lambda: "renamed")
    monkeypatch.setattr(owner, "_place", owner._place.__wrapped__)
    assert owner.is_orphaned(label)
    assert not owner.is_orphaned(label[:-3] + "xyz")


@pytest.mark.parametrize(
    ("uid_map", "rootless"),
    [("0 0 4294967295", False), ("0 1000 1\n1 100000 65536", True), ("0 100000 65536", False)],
)
def test_rootless_docker_is_told_from_the_others(uid_map, rootless):
    assert is_rootless(uid_map) == rootless


def test_the_current_docker_context_is_used(tmp_path):
    folder = tmp_path / "contexts/meta" / hashlib.sha256(b"colima").hexdigest()
    folder.mkdir(parents=True)
    endpoint = {"docker": {"Host": f"unix://{tmp_path}/none.sock", "SkipTLSVerify": False}}
    meta = {"Name": "colima", "Metadata": {}, "Endpoints": endpoint}
    (folder / "meta.json").write_text(json.dumps(meta))
    Path("config.json").write_text('{"currentContext": "colima"}')
    env = {k: v for k, v in os.environ.items() if not k.startswith("DOCKER")}
    done = cli("run", "cascade", "--on=docker", env=env | {"DOCKER_CONFIG": str(tmp_path)})
    assert (done.returncode, "no Docker engine can be reached" in done.stderr) == (4, True)


def test_help_cuts_no_description_short():
    assert "...\n" not in cli("--help").stdout.partition("Commands:")[2]


def test_the_readme_shows_the_summary_as_it_prints():
    printed = cli("run", "--on=sim", "--seed=1", "--no-report").stdout
    shown = (ROOT / "README.md").read_text().partition("--seed 1\n…\n")[2].partition("```")[0]
    assert shown.split()[:3] == ["topology", "availability", "downtime"]
    assert " ".join(shown.split()) in " ".join(printed.split())


def test_the_readme_s_pytest_example_passes():
    code = (ROOT / "README.md").read_text().partition("```python\n")[2].partition("```")[0]
    exec(code, names := {})
    [test] = (each for name, each in names.items() if name.startswith("test_"))
    assert test() is None
