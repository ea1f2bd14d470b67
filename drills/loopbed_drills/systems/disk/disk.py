"""A copy's disk, as loopbed sees it: starts its supervisor, and puts programs under its trap."""

from __future__ import annotations

import re
import socket
import subprocess
import sys
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path

from loopbed_core.errors import InfrastructureError
from loopbed_core.system.children import last_lines
from loopbed_drills.systems.disk import calls
from loopbed_drills.systems.helper import Helper

_TRAP = str(Path(__file__).with_name("trap.py"))


def _entry(inbox: socket.socket, part: str, program: bytes) -> list[str]:
    arguments = inbox.fileno(), part, calls.number("seccomp"), program.hex()
    return [sys.executable, "-I", "-S", _TRAP, *map(str, arguments)]


class Disk(Helper):
    def __init__(self, folder: Path, with_writes: bool, sleep: Callable[[float], None]) -> None:
        """Syncs are trapped in any case."""
        self._program = calls.program(with_writes)
        self.inbox, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        with theirs:
            arguments = [str(theirs.fileno()), str(folder), "writes" if with_writes else "syncs"]
            module, name = f"{__package__}.supervisor", "the trap for disk faults"
            super().__init__(name, module, arguments, sleep, descriptors=[theirs.fileno()])

    def entry(self, part: str) -> list[str]:
        """The words that put a command under the trap. It must inherit the `inbox`."""
        return _entry(self.inbox, part, self._program)

    def _seen(self, parts: Sequence[str]) -> dict[str, calls.Seen]:
        return dict(self.ask("seen", parts))

    def out_of_reach(self, parts: Sequence[str]) -> str:
        for part, seen in self._seen(parts).items():
            if seen.hidden:
                return f"{part} {seen.hidden}"
            if seen.outside:
                return f"{part} writes to {seen.outside}, which is not beneath $DIR"
            if seen.mapped:
                return f"{part} may write to {seen.mapped} through mmap"
            if seen.spared:
                return f"{part} {seen.spared}"
        return ""

    def why_no_writes(self, parts: Sequence[str]) -> str:
        if any(seen.wrote and not seen.hidden for seen in self._seen(parts).values()):
            return ""
        return self.out_of_reach(parts) or "no write beneath $DIR was seen"

    def why_no_syncs(self, parts: Sequence[str]) -> str:
        seen = self._seen(parts)
        hidden = (f"{part} {each.hidden}" for part, each in seen.items() if each.hidden)
        if any(each.synced and not each.hidden for each in seen.values()):
            return ""
        return next(hidden, "no sync was seen")

    def close(self) -> None:
        super().close()
        self.inbox.close()


def check_not_interrupted(last_words: str) -> None:
    """Under the trap a signal can interrupt a write or a sync, which no real disk allows."""
    if re.search(r"(?i)interrupted system call|\bEINTR\b", last_words):
        raise InfrastructureError(
            f"{last_words}; the trap for disk faults may have caused that, so let the program "
            "repeat a call that fails with EINTR, or name `faults` with no disk fault"
        )


@cache
def why_no_trap() -> str:
    """Found by trying."""
    if sys.platform != "linux":
        return "it needs Linux"
    try:
        program = calls.program(with_writes=False)
    except OSError as error:
        return f"it needs libseccomp 2.5 or later, and a kernel with seccomp ({error})"
    inbox, other = socket.socketpair(type=socket.SOCK_SEQPACKET)
    with inbox, other:
        words = [*_entry(inbox, "trial", program), sys.executable, "-I", "-S", "-c", ""]
        done = subprocess.run(words, pass_fds=[inbox.fileno()], capture_output=True, text=True)
    needs = "it needs Linux 5.19 or later, and no other seccomp listener on loopbed itself"
    return f"{needs} ({last_lines(done.stderr, 1)})" if done.returncode else ""
