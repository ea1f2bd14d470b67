"""A program that starts one command, and stays the ancestor of all that the command starts.

On Linux it is a *subreaper*: a process whose parent has gone becomes its child, whatever its
session. It shares a socket with loopbed. Over that it gets the user and the command, and answers
with the process id. Then it tells the exit code when there is one, and lists its descendants
whenever it gets a byte: in loopbed itself, that search would delay the probes. When the socket
closes, as it does however loopbed ends, the keeper kills all that is left. Before that, and on the
byte `!`, it adds their shared memory to a list, if it was given one.

It runs once for every command, so it imports as little as it can.
"""

import _thread
import ctypes
import os
import signal
import sys
import time

_LIBC, _PR_SET_CHILD_SUBREAPER = ctypes.CDLL(None), 36
#: Seconds after which it gives up on a process that it may not kill.
_PATIENCE = 5


def _descendants() -> list[int]:
    """Parents come before their children."""
    children: dict[int, list[int]] = {}
    for name in filter(str.isdigit, os.listdir("/proc") if sys.platform == "linux" else []):
        try:
            with open(f"/proc/{name}/stat", "rb", buffering=0) as file:
                parent = int(file.read(512).rpartition(b")")[2].split()[1])
        except (OSError, IndexError):
            continue
        children.setdefault(parent, []).append(int(name))
    found = [os.getpid()]
    for pid in found:
        found += children.pop(pid, [])
    return found[1:]


def shared_memory_of(pids: list[int]) -> set[str]:
    """Files in /dev/shm, and the ids of System V segments."""
    found = set()
    for pid in pids:
        try:
            with open(f"/proc/{pid}/maps", "rb") as file:
                shared = [os.fsdecode(each).split(None, 5) for each in file if b"s " in each[:40]]
        except OSError:
            continue
        for inode, path in (each[4:] for each in shared if len(each) == 6):
            if path.startswith(("/SYSV", "/dev/shm/")):
                found.add(inode if path.startswith("/SYSV") else path.removesuffix("\n"))
    return found


def _list_shared_memory(listing: int | None) -> None:
    if listing is not None:
        names = shared_memory_of(_descendants())
        try:
            os.write(listing, os.fsencode("".join(f"{name}\n" for name in names)))
        except OSError:
            return


def _serve(line: int, group: int, listing: int | None) -> None:
    try:
        while asked := os.read(line, 1):
            _list_shared_memory(listing if asked == b"!" else None)
            _tell(line, " ".join(map(str, ["tree", *_descendants()])))
    finally:
        _list_shared_memory(listing)
        # Children go first, so that none sees its parent end. The next round finds any new ones.
        victims, deadline = [-group, *_descendants()], time.monotonic() + _PATIENCE
        while time.monotonic() < deadline:
            for pid in reversed(victims):
                try:
                    os.kill(pid, signal.SIGKILL)
                except OSError:
                    continue
            time.sleep(0.01)
            victims = _descendants()
        os._exit(1)


def _tell(line: int, text: object) -> None:
    """Not by `write`, which fails if it is trapped for disk faults and the trap has failed."""
    said = f"{text}\n".encode()
    _LIBC.send(line, said, len(said), 0)


def main(line: int, listing: int | None = None) -> None:
    for descriptor in filter(None, (line, listing)):
        os.set_inheritable(descriptor, False)
    if sys.platform == "linux":
        _LIBC.prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    with open(line, closefd=False) as file:
        written = file.readline()
    if not written.endswith("\n"):
        return
    *ids, command = written.split()
    words = bytes.fromhex(command).split(b"\0")[:-1]
    ignored_by_python = signal.SIGPIPE, signal.SIGXFSZ
    try:
        if ids:
            user, group, *groups = map(int, ids)
            os.setgroups(groups)
            os.setgid(group)
            os.setuid(user)
        pid = os.posix_spawnp(words[0], words, os.environ, setsid=True, setsigdef=ignored_by_python)
    except OSError as error:
        _tell(line, error.strerror)
        return
    # A `pkill python`, or a CI job that is cancelled, must not take the keeper before its wards.
    for number in signal.SIGTERM, signal.SIGINT, signal.SIGHUP:
        signal.signal(number, signal.SIG_IGN)
    _tell(line, pid)
    _thread.start_new_thread(_serve, (line, pid, listing))
    while True:
        try:
            ended, status = os.wait()
        except ChildProcessError:
            os._exit(0)
        if ended == pid:
            _tell(line, f"code {os.waitstatus_to_exitcode(status)}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
