"""A program that starts one command, and stays the ancestor of all that the command starts.

On Linux it is a *subreaper*: a process whose parent has gone becomes its child, whatever its
session. It shares a socket with loopbed, over which it gets the command, and tells the process id
and later the exit code. When the socket closes, as it does however loopbed ends, the keeper kills
all that is left. It runs once for every command, so it imports as little as it can.
"""

import _thread
import ctypes
import os
import signal
import sys
import time

_PR_SET_CHILD_SUBREAPER = 36
#: Seconds after which it gives up on a process that it may not kill.
_PATIENCE = 5


def _children() -> list[int]:
    found = []
    for name in filter(str.isdigit, os.listdir("/proc") if sys.platform == "linux" else []):
        try:
            with open(f"/proc/{name}/stat", "rb") as file:
                parent = int(file.read().rpartition(b")")[2].split()[1])
        except (OSError, IndexError):
            continue
        if parent == os.getpid():
            found.append(int(name))
    return found


def _kill_all_at_close(line: int, group: int) -> None:
    try:
        os.read(line, 1)
    finally:
        # The children of those that are killed become ours, and go in the next round.
        victims, deadline = [-group], time.monotonic() + _PATIENCE
        while time.monotonic() < deadline:
            for pid in victims:
                try:
                    os.kill(pid, signal.SIGKILL)
                except OSError:
                    continue
            time.sleep(0.005)
            victims = _children()
        os._exit(1)


def _tell(line: int, text: object) -> None:
    try:
        os.write(line, f"{text}\n".encode())
    except OSError:  # loopbed has gone, and the other thread is seeing to that
        return


def main(line: int) -> None:
    os.set_inheritable(line, False)
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    with open(line, closefd=False) as file:
        written = file.readline()
    if not written.endswith("\n"):
        return
    words = bytes.fromhex(written).split(b"\0")
    ignored_by_python = signal.SIGPIPE, signal.SIGXFSZ
    try:
        pid = os.posix_spawnp(words[0], words, os.environ, setsid=True, setsigdef=ignored_by_python)
    except OSError as error:
        _tell(line, error.strerror)
        return
    # A `pkill python`, or a CI job that is cancelled, must not take the keeper before its wards.
    for number in signal.SIGTERM, signal.SIGINT, signal.SIGHUP:
        signal.signal(number, signal.SIG_IGN)
    _tell(line, pid)
    _thread.start_new_thread(_kill_all_at_close, (line, pid))
    while True:
        try:
            ended, status = os.wait()
        except ChildProcessError:
            os._exit(0)
        if ended == pid:
            _tell(line, os.waitstatus_to_exitcode(status))


if __name__ == "__main__":
    main(int(sys.argv[1]))
