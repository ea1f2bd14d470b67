"""The trap on real processes: what a power cut undoes, and which calls wait for a slow disk."""

import contextlib
import os
import socket
import sys
import time
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from loopbed_core.errors import InfrastructureError
from loopbed_core.system.children import last_lines
from loopbed_drills.faults.abilities import HoldsSyncs, PowerCuts
from loopbed_drills.systems.disk import calls, unsynced
from loopbed_drills.systems.disk.disk import why_no_trap
from loopbed_drills.systems.disk.unsynced import WRITEBACK, Unsynced
from loopbed_drills.systems.processes import Processes
from networks import broken, opened
from support import lacking, listening, wait_for

#: Runs each line of Python that it is sent, in `$DIR`.
OBEDIENT = """
import ctypes, mmap, os, socket, sys
from os import *
chdir(environ["DIR"])
libc, server = ctypes.CDLL(None), socket.create_server(("127.0.0.1", int(sys.argv[1])))
def holding(data):
    write(own := open(".", O_TMPFILE | O_RDWR), data)
    return own
while True:
    with server.accept()[0] as client:
        exec(client.makefile().readline())
        client.send(b"!", socket.MSG_NOSIGNAL)
"""


@contextlib.contextmanager
def obedient(*needed):
    if cause := why_no_trap():
        lacking(cause)

    def make(file):
        system = Processes(file, None, 10, [])
        system.needed = {each.__name__: each for each in needed}
        return system

    processes = {n: [sys.executable, "-S", "-c", OBEDIENT, f"$PORT_{n.upper()}"] for n in "ab"}
    keys = {"processes": processes, "ports": ["a", "b"], "probe": {"tcp": "127.0.0.1:$PORT_A"}}
    with opened(keys, make) as system:
        yield system


@pytest.fixture
def system():
    with obedient(PowerCuts) as own:
        yield own


def tell(system, line, member="A"):
    wait_for(lambda: listening(port := int(system.ports[f"PORT_{member}"])) and port)
    client = socket.create_connection(("127.0.0.1", int(system.ports[f"PORT_{member}"])))
    client.sendall(f"{line}\n".encode())
    return client


def do(system, line, member="A"):
    with tell(system, line, member) as client:
        assert client.recv(1) == b"!", system.last_lines()


def after_a_cut(system, member="a"):
    with broken(system, "power-cut", member):
        return {path.name: path.read_bytes() for path in system.scratch.folder.iterdir()}


class File:
    """What a reader sees, and what the disk has."""

    def __init__(self):
        self.seen, self.kept = bytearray(), bytearray()

    def write(self, offset, data):
        self.seen[:] = self.seen.ljust(offset, b"\0")
        self.seen[offset : offset + len(data)] = data

    def truncate(self, size):
        """Like a rename, shortening reaches the disk at once."""
        self.seen[:] = self.seen[:size].ljust(size, b"\0")
        del self.kept[size:]

    def sync(self):
        self.kept[:] = self.seen


_WRITES = {
    "append": "write(open({0!r}, O_WRONLY | O_APPEND), {2})",
    "write": "f = open({0!r}, O_WRONLY); lseek(f, {1}, 0); write(f, {2})",
    "pwrite": "pwrite(open({0!r}, O_WRONLY), {2}, {1})",
    "pwritev": "pwritev(open({0!r}, O_WRONLY), [{2}[:1], {2}[1:]], {1})",
    "sendfile": "f = open({0!r}, O_WRONLY); lseek(f, {1}, 0); sendfile(f, holding({2}), 0, 9999)",
    "copy_file_range": "copy_file_range(holding({2}), open({0!r}, O_WRONLY), 9999, 0, {1})",
    "splice": "r, w = pipe(); write(w, {2}); splice(r, open({0!r}, O_WRONLY), 9999, None, {1})",
    "copy O_DSYNC": "copy_file_range(holding({2}), open({0!r}, O_WRONLY | O_DSYNC), 9999, 0, {1})",
    "O_DSYNC": "pwrite(open({0!r}, O_WRONLY | O_DSYNC), {2}, {1})",
    "O_SYNC": "pwrite(open({0!r}, O_WRONLY | O_SYNC), {2}, {1})",
    "RWF_DSYNC": "pwritev(open({0!r}, O_WRONLY), [{2}], {1}, RWF_DSYNC)",
}
_OTHERS = {
    "fsync": "fsync(open({0!r}, O_RDONLY))",
    "fdatasync": "fdatasync(open({0!r}, O_WRONLY))",
    "msync": "fstat(f := open({0!r}, O_RDWR)).st_size and mmap.mmap(f, 0).flush()",
    "syncfs": "libc.syncfs(open({0!r}, O_RDONLY))",
    "truncate": "ftruncate(open({0!r}, O_WRONLY), {1})",
    "O_TRUNC": "open({0!r}, O_WRONLY | O_TRUNC)",
    "rename": "rename({0!r}, {3!r}); open({0!r}, O_CREAT)",
}
_KINDS = st.sampled_from([*_WRITES, *list(_WRITES)[:7], *_OTHERS])
_STEP = st.tuples(_KINDS, st.sampled_from("xy"), st.integers(0, 12), st.binary(min_size=1))


def test_a_power_cut_leaves_what_a_plain_model_of_files_does(system):
    @settings(max_examples=60)
    @given(st.lists(_STEP, min_size=4, max_size=14))
    def check(steps):
        files, lines, spared = {"x": File(), "y": File()}, [], set()
        for name in files:
            (system.scratch.folder / name).unlink(missing_ok=True)
            (system.scratch.folder / name).touch()
        for kind, name, offset, data in steps:
            file, other = files[name], "y" if name == "x" else "x"
            lines.append((_WRITES | _OTHERS)[kind].format(name, offset, data, other))
            if kind in _WRITES:
                file.write(len(file.seen) if kind == "append" else offset, data)
            if kind in ("truncate", "O_TRUNC"):
                file.truncate(offset if kind == "truncate" else 0)
            elif kind == "rename":
                files = {other: file, name: File()}
            elif "sync" in kind.lower():
                for each in files.values() if kind == "syncfs" else [file]:
                    each.sync()
            # Of a file that was mapped, or written through, all survives.
            if (kind == "msync" and file.seen) or "SYNC" in kind:
                spared.add(file)
        do(system, "; ".join(lines))
        expected = {name: f.seen if f in spared else f.kept for name, f in files.items()}
        assert after_a_cut(system) == expected

    check()


def test_a_power_cut_takes_only_its_own_members_writes_since_the_copy_was_ready(system):
    append = "write(open({!r}, O_WRONLY | O_CREAT | O_APPEND), {!r})".format
    do(system, append("own", b"early"))
    system.note_ready()
    assert system.why_no_writes(["a"]) == "no write beneath $DIR was seen"
    for member in "ABA":
        do(system, append("both", member.encode()), member)
    do(system, append("own", b", late") + "; " + append(str(Path("outside").absolute()), b"kept"))
    do(system, append("other", b"kept"), "B")
    assert (system.why_no_writes(["a"]), "outside" in system.out_of_reach(["a"])) == ("", True)
    assert after_a_cut(system) == {"own": b"early", "both": b"AB", "other": b"kept"}
    assert Path("outside").read_bytes() == b"kept"


def test_a_power_cut_spares_a_file_with_a_name_outside_and_minds_no_other_disks_sync(system):
    outside = system.scratch.folder.parent
    for name in "shared", "moved", "twice":
        do(system, f"write(open({name!r}, O_WRONLY | O_CREAT), b'data')")
    do(system, "link('shared', '../shared'); link('moved', '../moved'); unlink('moved')")
    do(system, "link('twice', 'again'); libc.syncfs(open('/proc', O_RDONLY))")
    assert after_a_cut(system) == {"shared": b"data", "twice": b"", "again": b""}
    assert (outside / "moved").read_bytes() == b"data"


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("write(open('x', O_WRONLY | O_DSYNC), b'a'); write(f, b'b')", "$DIR/x, of which all"),
        ("ftruncate(f, 2**23); fsync(f); [pwrite(f, bytes(2**23), 0) for _ in 'abc']", "undone"),
        ("libc.syscall(io_submit, 0, 0, 0)", "io_submit"),
    ],
)
def test_what_a_power_cut_would_spare_is_named(system, line, words):
    do(
        system,
        f"io_submit = {calls.number('io_submit')}; f = open('x', O_WRONLY | O_CREAT); {line}",
    )
    assert words in system.out_of_reach(["a"])


def test_a_file_that_is_mapped_outside_is_named_though_that_came_first(system):
    Path("outside").write_bytes(b"data")
    do(system, f"own = mmap.mmap(open({str(Path('outside').absolute())!r}, O_RDWR), 0)")
    system.note_ready()
    assert system.out_of_reach(["a"]).endswith("outside through mmap")


def test_a_member_that_ends_on_an_interrupted_call_is_not_blamed(system):
    tell(system, "sys.exit('write: ' + strerror(4))").close()
    with pytest.raises(InfrastructureError, match="the trap for disk faults may have caused that"):
        wait_for(system.ended)


def test_a_members_last_words_are_no_stack_frames():
    frames = "goroutine 7 [running]:\nmain.f(0x1)\n\t/a.go:3 +0xa\ncreated by main\n\t/a.go:9\n"
    assert last_lines(f"panic: the log is lost\n\n{frames}\n{frames}") == "panic: the log is lost"
    assert last_lines("IOException: torn\n\tat a.B(B.java:1)\n") == "IOException: torn"


def test_old_writes_and_too_many_reach_the_disk_by_themselves(monkeypatch):
    def write(at, offset, data):
        log.before_write("a", (0, 0), "file", at, offset, len(data), len(data))
        with open("file", "r+b") as file:
            os.pwrite(file.fileno(), data, offset)

    log = Unsynced()
    Path("file").write_bytes(b"......")
    write(0, 0, b"old")
    write(10, 3, b"new")
    log.lose(["a"], os.getcwd(), WRITEBACK + 5)
    assert Path("file").read_bytes() == b"old..."
    monkeypatch.setattr(unsynced, "_MOST_BYTES", 1000)
    for place in range(6):
        write(place, place, b"x")
    log.lose(["a"], os.getcwd(), 6)
    assert Path("file").read_bytes() == b"xxx..."


@pytest.mark.parametrize("call", ["fsync", "fdatasync", "msync", "syncfs", "O_DSYNC"])
def test_a_stuck_disk_holds_each_way_to_sync_until_the_mend(system, call):
    line = (_WRITES | _OTHERS)[call].format("x", 0, b"data", "")
    do(system, "write(open('x', O_WRONLY | O_CREAT), b'data')")
    with broken(system, "stuck-disk", "a"):
        do(system, line, "B")
        do(system, "write(open('y', O_WRONLY | O_CREAT), b'data')")
        (client := tell(system, line)).settimeout(0.2)
        with pytest.raises(TimeoutError):
            client.recv(1)
    with client:
        client.settimeout(10)
        assert client.recv(1) == b"!"


def test_a_slow_disk_needs_only_syncs_trapped_and_owns_up_to_what_it_then_misses():
    with obedient(HoldsSyncs) as system:
        do(system, "write(f := open('x', O_WRONLY | O_CREAT), b'data')")
        assert system.why_no_syncs(["a"]) == "no sync was seen"
        with broken(system, "slow-disk", "a"):
            began = time.monotonic()
            do(system, "fsync(f); fsync(f)")
            assert time.monotonic() - began >= 0.4
        assert (system.why_no_syncs(["a"]), system.disk.ask("seen", "a")["a"].wrote) == ("", False)
        do(system, "open('x', O_WRONLY | O_DSYNC)")
        assert "add `power-cut` to `faults`" in system.why_no_syncs(["a"])
