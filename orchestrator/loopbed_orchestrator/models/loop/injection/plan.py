"""A batch's draws, dealt out to its seats (lane, then node) in the form that hosts take."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from loopbed_core.errors import InputError
from loopbed_core.models.loop.keys import LoopSpec
from loopbed_core.models.loop.wire import Cycle
from loopbed_orchestrator.campaign.clock import integers, on_clock
from loopbed_orchestrator.models.loop.injection.draws import Draws, draw

_MOST_CYCLES = 400_000


@dataclass
class Plan:
    spec: LoopSpec
    draws: Draws
    #: How many cycles each seat has.
    counts: NDArray[np.int64]

    @cached_property
    def offsets(self) -> NDArray[np.int64]:
        return np.append(0, np.cumsum(self.counts))

    @cached_property
    def askers(self) -> NDArray[np.int64]:
        """For each cycle, its node, counted from 0."""
        return np.repeat(np.arange(len(self.counts)) % self.spec.nodes, self.counts)

    @cached_property
    def cycles(self) -> list[list[list[Cycle]]]:
        drawn, nodes, size = self.draws, self.spec.nodes, len(self.askers)
        busy = np.zeros((size, nodes), dtype=bool)
        asked = (self.askers[:, None] + np.arange(1, nodes)) % nodes
        busy[np.arange(size)[:, None], asked] = drawn.busy
        packed = np.packbits(busy, axis=1, bitorder="little")
        masks = packed[:, 0].tolist() if nodes <= 8 else [_mask(row.tobytes()) for row in packed]
        never: Sequence[int | None] = [None] * size
        first = integers(on_clock(drawn.first)) if self.spec.lifetime else never
        trouble = never
        if self.spec.trouble_rate:
            trouble = integers(np.maximum(on_clock(drawn.trouble), 1))
        gap, one, both = (
            integers(on_clock(times)) for times in (drawn.gap, drawn.repair_one, drawn.repair_both)
        )
        rows = list(map(Cycle, first, gap, one, both, masks, trouble))
        seats = [rows[start:end] for start, end in pairwise(self.offsets.tolist())]
        return [seats[start : start + nodes] for start in range(0, len(seats), nodes)]


def _mask(bits: bytes) -> int:
    return int.from_bytes(bits, "little")


def plan_until(
    spec: LoopSpec, p: float, rng: np.random.Generator, lanes: int, end: float, spare: int = 0
) -> Plan:
    """Plain draws that last every seat past `end`, even if a script cuts `spare` cycles short."""
    seats, each = lanes * spec.nodes, spare + 1
    drawn = draw(spec, p, {}, rng, seats * each)
    counts = np.full(seats, each)
    seat = np.repeat(np.arange(seats), each)
    while spec.lifetime:
        least = on_clock(drawn.first) + on_clock(np.minimum(drawn.repair_one, drawn.repair_both))
        order = np.lexsort((-least, seat))
        rank = np.arange(len(seat)) - (np.cumsum(counts) - counts)[seat[order]]
        covered = np.bincount(seat[order], least[order] * (rank >= spare), seats)
        short = np.flatnonzero(covered <= on_clock(np.array(end)))
        if not len(short):
            return Plan(spec, drawn.taken(np.argsort(seat, kind="stable")), counts)
        if len(seat) > _MOST_CYCLES:
            cause = "shorten 'until', or choose a lifetime with a lighter tail"
            raise InputError(f"one batch would need over {_MOST_CYCLES:,} cycles; {cause}")
        more = 4 + counts[short] // 4
        counts[short] += more
        drawn += draw(spec, p, {}, rng, int(more.sum()))
        seat = np.append(seat, np.repeat(short, more))
    return Plan(spec, drawn, counts)
