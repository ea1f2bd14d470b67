"""Copies on a network that can be cut, and what real connections between their hosts do."""

import contextlib
import os
import shutil
import sys
import tempfile
from pathlib import Path

import pytest

from drilling import files, service
from loopbed_core.errors import Invalid
from loopbed_drills.running.breaking import ActiveFault
from loopbed_drills.system_file import read_system
from loopbed_drills.systems.network.private import needs_user_namespace
from support import ROOT, lacking, need

#: Programs for `python -c`. The client prints its seconds for each round trip, or why it failed.
ECHO = """
import socket, sys
server = socket.create_server(("", 7))
while True:
    with server.accept()[0] as client:
        client.settimeout(1)
        try:
            while client.send(client.recv(1)): pass
        except OSError: pass
"""
ASK = """
import socket, sys, time
try:
    with socket.create_connection((sys.argv[1], 7), float(sys.argv[2])) as server:
        times = []
        for _ in range(3):
            began = time.monotonic()
            server.send(b"?"), server.recv(1)
            times.append(time.monotonic() - began)
    print(min(times))
except OSError as error:
    print(type(error).__name__)
"""


def need_namespaces():
    try:
        needs_user_namespace()
    except Invalid as problem:
        lacking(str(problem))


@contextlib.contextmanager
def opened(keys, make):
    files(service(), keys)
    system = make(read_system(Path("system.yaml")))
    try:
        system.open()
        yield system
    finally:
        system.close()


@contextlib.contextmanager
def broken(system, fault, member, peer=None):
    breakage = ActiveFault(system, system.file.known_faults[fault])
    breakage.take([member], {member: peer} if peer else {})
    yield breakage.reach
    breakage.mend()


@contextlib.contextmanager
def ordinary_user():
    """The words that run Python with no root, and a folder that it may write to."""
    if os.geteuid():
        yield [sys.executable], Path.cwd()
        return
    # Root's own Python may be closed to others; the system's can use the same packages.
    python = shutil.which(f"python3.{sys.version_info.minor}", path="/usr/bin")
    with tempfile.TemporaryDirectory(dir="/tmp") as name:
        (folder := Path(name)).chmod(0o777)
        places = [each for each in sys.path if Path(each).is_relative_to(ROOT) or "site-" in each]
        if not python or not all(p.stat().st_mode & 1 for p in (ROOT, *ROOT.parents)):
            pytest.skip("no other user can run this checkout")
        user = [need("setpriv"), "--reuid=nobody", "--regid=nogroup", "--clear-groups"]
        variables = f"HOME={folder}", "PATH=/usr/bin:/bin", f"PYTHONPATH={':'.join(places)}"
        yield [*user, "env", "-u", "TMPDIR", "-u", "XDG_STATE_HOME", *variables, python], folder
