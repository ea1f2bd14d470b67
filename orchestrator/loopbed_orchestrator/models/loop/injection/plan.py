"""A batch's draws, in the form that hosts take.

They are dealt out to its instances: each is one node in one lane, in order of lane and then node.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from loopbed_core.distributions.plain import Floats
from loopbed_core.errors import InputError
from loopbed_core.models.loop.keys import LoopSpec
from loopbed_core.models.loop.wire import LOST, Cycle, Lossy
from loopbed_core.units import TICKS_PER_SECOND
from loopbed_orchestrator.campaign.clock import integers, on_clock
from loopbed_orchestrator.models.loop.injection.cables import History
from loopbed_orchestrator.models.loop.injection.draws import Draws, draw
from loopbed_orchestrator.models.loop.injection.hops import Flags

T = TypeVar("T")
#: A `History` on a lane's clock.
Cuts = list[tuple[int, int, int]]

_MOST_CYCLES = 400_000
#: A prime, so that messages at even intervals go through all of the spare fates.
_SPARE = 61


@dataclass
class Plan:
    spec: LoopSpec
    draws: Draws
    #: How many cycles each instance has.
    counts: NDArray[np.int64]
    #: By lane; empty if its cables never fail.
    cuts: list[Cuts] = field(default_factory=list)
    #: Whether a hop that goes round a cut needs a draw of its own.
    detours: bool = True

    @property
    def lanes(self) -> int:
        return len(self.counts) // self.spec.nodes

    @cached_property
    def offsets(self) -> NDArray[np.int64]:
        return np.append(0, np.cumsum(self.counts))

    @cached_property
    def requesters(self) -> NDArray[np.int64]:
        """For each cycle, its node, counted from 0."""
        return np.repeat(np.arange(len(self.counts)) % self.spec.nodes, self.counts)

    @cached_property
    def ages(self) -> NDArray[np.int64]:
        """For each cycle, how many its node has been through."""
        return np.arange(len(self.requesters)) - np.repeat(self.offsets[:-1], self.counts)

    def _dealt(self, rows: list[T]) -> list[list[list[T]]]:
        """From a row for each attempt of each cycle."""
        offsets, nodes = (self.offsets * self.spec.attempts).tolist(), self.spec.nodes
        instances = [rows[start:end] for start, end in pairwise(offsets)]
        return [instances[start : start + nodes] for start in range(0, len(instances), nodes)]

    def cycles(self) -> list[list[list[Cycle]]]:
        """A later attempt has only its `busy` and `trouble`; the rest is 0."""
        drawn, nodes, attempts = self.draws, self.spec.nodes, self.spec.attempts
        requesters = np.repeat(self.requesters, attempts)
        size = len(requesters)
        busy = np.zeros((size, nodes), dtype=bool)
        asked = (requesters[:, None] + np.arange(1, nodes)) % nodes
        busy[np.arange(size)[:, None], asked] = drawn.busy.reshape(size, nodes - 1)
        packed = np.packbits(busy, axis=1, bitorder="little")
        masks = packed[:, 0].tolist() if nodes <= 8 else [_mask(row.tobytes()) for row in packed]

        def whole(times: Floats) -> list[int]:
            return integers(np.pad(on_clock(times)[:, None], [(0, 0), (0, attempts - 1)]).ravel())

        never: Sequence[int | None] = [None] * size
        first, trouble = whole(drawn.first) if self.spec.lifetime else never, never
        if self.spec.trouble_rate:
            trouble = integers(np.maximum(on_clock(drawn.trouble.ravel()), 1))
        gap, one, both = map(whole, (drawn.gap, drawn.repair_one, drawn.repair_both))
        return self._dealt(list(map(Cycle, first, gap, one, both, masks, trouble)))

    def fates(self, detours: bool, rng: np.random.Generator) -> list[list[list[list[int]]]]:
        rows = _fates(self.draws.held, self.draws.lost)
        if detours:
            more = _plain_fates(self.spec, rng, len(rows), self.spec.nodes**2)
            rows = [row + rest for row, rest in zip(rows, more, strict=True)]
        return self._dealt([row if any(row) else [] for row in rows])


def on_the_clock(history: History, zero: int = 0) -> Cuts:
    """Its time 0 is at `zero`. Times are rounded up, so that what is after that stays so."""
    return [
        (max(zero + math.ceil(at * TICKS_PER_SECOND), 0), cable, cut) for at, cable, cut in history
    ]


def _plain_fates(spec: LoopSpec, rng: np.random.Generator, *size: int) -> list[list[int]]:
    return _fates(rng.exponential(spec.jitter, size), rng.random(size) < spec.loss)


def _fates(held: Floats, lost: Flags) -> list[list[int]]:
    fates = np.where(lost, LOST, np.minimum(on_clock(held), 2.0**62)).astype(np.int64)
    rows: list[list[int]] = fates.reshape(-1, fates.shape[-1]).tolist()
    return rows


def deal(
    plans: Sequence[Plan], rng: np.random.Generator
) -> tuple[list[list[list[Cycle]]], Lossy | None]:
    """The lanes of these plans, one after the other, in the form that hosts take."""
    spec = plans[0].spec
    cycles = [lane for plan in plans for lane in plan.cycles()]
    lossy = Lossy(spec.wait_ticks, spec.retries) if spec.lossy else None
    if lossy and (spec.loss or spec.jitter):
        lossy.detours = bool(plans[0].cuts) and plans[0].detours
        lossy.fates = [lane for plan in plans for lane in plan.fates(lossy.detours, rng)]
        lossy.spare = _plain_fates(spec, rng, len(cycles), _SPARE)
    return cycles, lossy


def _mask(bits: bytes) -> int:
    return int.from_bytes(bits, "little")


def plan_until(
    spec: LoopSpec, p: float, rng: np.random.Generator, lanes: int, end: float, spare: int = 0
) -> Plan:
    """Plain draws that all last past `end`, even if a script cuts `spare` cycles short."""
    instances, each = lanes * spec.nodes, spare + 1
    counts = np.full(instances, each)
    instance = np.repeat(np.arange(instances), each)
    drawn = draw(spec.uncut, p, {}, rng, instance % spec.nodes)
    while spec.lifetime:
        least = on_clock(drawn.first) + on_clock(np.minimum(drawn.repair_one, drawn.repair_both))
        order = np.lexsort((-least, instance))
        rank = np.arange(len(instance)) - (np.cumsum(counts) - counts)[instance[order]]
        covered = np.bincount(instance[order], least[order] * (rank >= spare), instances)
        short = np.flatnonzero(covered <= on_clock(np.array(end)))
        if not len(short):
            return Plan(spec, drawn.taken(np.argsort(instance, kind="stable")), counts)
        if len(instance) * spec.attempts > _MOST_CYCLES:
            cause = "shorten 'until', or choose a lifetime with a lighter tail"
            raise InputError(f"one batch would need over {_MOST_CYCLES:,} cycles; {cause}")
        more = 4 + counts[short] // 4
        counts[short] += more
        drawn += draw(spec.uncut, p, {}, rng, np.repeat(short, more) % spec.nodes)
        instance = np.append(instance, np.repeat(short, more))
    return Plan(spec, drawn, counts)
