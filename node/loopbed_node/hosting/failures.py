"""What a host raises when a machine cannot go on."""

from __future__ import annotations

import traceback
from pathlib import Path

from loopbed_core.wire.protocol import Error
from loopbed_node.hosting.stuck import OURS, Stuck


class MachineFailure(Exception):
    """A machine raised, or asked for the impossible."""

    def __init__(
        self, node: int, message: str, lane: int | None = None, at: int | None = None
    ) -> None:
        super().__init__(node, message, lane, at)
        self.node, self.message, self.lane, self.at = node, message, lane, at

    @classmethod
    def of(
        cls, node: int, error: BaseException, lane: int | None = None, at: int | None = None
    ) -> MachineFailure:
        frames = traceback.extract_tb(error.__traceback__)
        theirs = [frame for frame in frames if not frame.filename.startswith(OURS)]
        place = f" ({Path(theirs[-1].filename).name}, line {theirs[-1].lineno})" if theirs else ""
        if not theirs and "'NoneType' object is not iterable" in str(error):
            cause = "a method returned None; each must return a list of effects, or []"
        else:
            cause = f"{type(error).__name__}: {error}"[:500]
        return cls(node, str(error) if isinstance(error, Stuck) else cause + place, lane, at)

    def packet(self, run: str, batch: str) -> Error:
        endless = isinstance(self, Endless)
        return Error(run, batch, self.node, self.message, endless, self.lane, self.at)


class Endless(MachineFailure):
    """An episode or a lane is too long to follow, which is no fault of the machine."""
