"""Finds a short script that shows a violation again, by running scripts on the very same nodes."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from typing import Any

from loopbed_core.errors import InputError, Invalid
from loopbed_orchestrator.campaign.experiment import Backend, Experiment, Job
from loopbed_orchestrator.simulated.simulator import Simulator

Keys = dict[str, Any]

#: After so many seconds it makes do with what it has.
_SECONDS = 45
_SHORT = 10


class Search:
    def __init__(self, backend: Backend, experiment_of: Callable[[Keys], Experiment]) -> None:
        self.backend, self.experiment_of = backend, experiment_of
        self.deadline = time.monotonic() + _SECONDS

    async def find(self, suspects: Sequence[Keys], rule: str) -> Keys | None:
        """One that breaks this rule, or else any rule, with these nodes, and none with ours."""
        found: list[tuple[bool, bool, int, int, Keys]] = []
        for keys in suspects:
            if time.monotonic() < self.deadline and (broken := await self._breaks(keys)):
                keys = await self._shrunk(keys, broken)
                steps = len(keys["script"])
                if await self._rule(Simulator(None), keys) == "":
                    found.append((steps > _SHORT, broken != rule, steps, len(found), keys))
                    if found[-1][:2] == (False, False):
                        break
        return min(found)[-1] if found else None

    async def _breaks(self, keys: Keys) -> str | None:
        return await self._rule(self.backend, keys)

    async def _rule(self, backend: Backend, keys: Keys) -> str | None:
        """The rule that the script breaks, or ""; None if it cannot be run."""
        try:
            tally = (await backend.run(Job(self.experiment_of(keys), 0, 0, 0, 1, {}))).tally
        except (Invalid, InputError):
            return None
        return tally.violations[0].rule if tally.violations else ""

    async def _shrunk(self, keys: Keys, rule: str) -> Keys:
        """Leave out ever shorter runs of steps, while the same rule is broken."""
        steps, size = keys["script"], max(len(keys["script"]) // 2, 1)
        while True:
            start, before = 0, len(steps)
            while start < len(steps) > 1 and time.monotonic() < self.deadline:
                fewer = steps[:start] + steps[start + size :]
                if await self._breaks(keys | {"script": fewer}) == rule:
                    steps = fewer
                else:
                    start += size
            if size == 1 and len(steps) == before:
                return keys | {"script": steps}
            size = max(size // 2, 1)
