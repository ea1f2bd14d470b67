"""Notices a call of a user's machine that never returns."""

from __future__ import annotations

import signal
import traceback
from pathlib import Path
from types import FrameType

#: A call is given up when it is still there after so many looks, so far apart in seconds.
LOOKS, INTERVAL = 20, 0.25
OURS = str(Path(__file__).parents[1])


class Stuck(SystemExit):
    """Raised within such a call. An `except Exception` there does not catch it."""

    def __init__(self, message: str, node: int) -> None:
        super().__init__(message)
        self.node = node


class Lookout:
    """Counts looks, not seconds, so a process that was suspended is not blamed."""

    def __init__(self, machine: type) -> None:
        self.machine = machine
        self.call: FrameType | None = None
        self.looks = 0

    def look(self, top: FrameType | None) -> Stuck | None:
        """`top` is the innermost frame of the thread that runs the machines."""
        stack = [frame for frame, _ in traceback.walk_stack(top)] if top else []
        calls = [each for each in stack if isinstance(_first_argument(each), self.machine)]
        call = calls[-1] if calls else None
        self.call, self.looks = call, self.looks + 1 if call is self.call else 0
        if not call or self.looks < LOOKS:
            return None
        theirs = next((f for f in calls if not f.f_code.co_filename.startswith(OURS)), call)
        place = f"{Path(theirs.f_code.co_filename).name}, line {theirs.f_lineno}"
        waited = f"it was still running after {LOOKS * INTERVAL:g} s"
        cause = f"its {theirs.f_code.co_name}() never returns: {waited} ({place})"
        return Stuck(cause, getattr(_first_argument(call), "node", 1))


def _first_argument(frame: FrameType) -> object:
    code = frame.f_code
    return frame.f_locals.get(code.co_varnames[0]) if code.co_argcount else None


def watch_main_thread(machine: type) -> None:
    """From now on, raise `Stuck` within a call that does not return. Windows has no such timer."""
    lookout = Lookout(machine)

    def look(_: int, frame: FrameType | None) -> None:
        if stuck := lookout.look(frame):
            raise stuck

    if hasattr(signal, "setitimer"):
        signal.signal(signal.SIGALRM, look)
        signal.setitimer(signal.ITIMER_REAL, INTERVAL, INTERVAL)
