"""The histories of cables: when each is cut, and when it heals.

A cable's chain is reversible, so a stationary history can be drawn both ways from any instant. To
force a set of cuts, its cables are simply taken to be down at that instant.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from loopbed_core.distributions.plain import Floats
from loopbed_core.errors import InputError
from loopbed_core.models.loop.keys import LoopSpec
from loopbed_core.topology import Network
from loopbed_orchestrator.models.loop.injection.cut_sets import Aims, aims_of, members
from loopbed_orchestrator.models.loop.injection.hops import Flags, Ints

#: For each lever: the sets that it cuts, and when. They are all down at the "request", or the last
#: of them is cut during the "wait" for the answer, or during the "backup".
LEVERS = {
    "alone": ("isolating", "request"),
    "parted": ("parting", "request"),
    "detour": ("single", "request"),
    "parting": ("parting", "backup"),
    "in-flight": ("single", "wait"),
    "rerouted": ("any", "backup"),
    "healing": ("any", "request"),
}
#: These do no harm to their own cycle, and are pulled only to see what becomes of the next.
HARMLESS = "rerouted", "healing"
_FAINTEST = 1e-100
_MOST_CUTS = 500_000


class Change(NamedTuple):
    #: In seconds.
    at: float
    cable: int
    #: The set of cables that are cut from then on.
    cut: int


History = list[Change]


@dataclass
class Anchors:
    """For each history: an instant, and by cable whether it is down then, and was cut just then."""

    at: Floats
    down: Flags
    fresh: Flags

    @classmethod
    def plain(cls, size: int, cables: int, down: float, rng: np.random.Generator) -> Anchors:
        return cls(
            np.zeros(size), rng.random((size, cables)) < down, np.zeros((size, cables), bool)
        )


def _histories(
    anchors: Anchors, ends: Floats, mttf: float, mttr: float, rng: np.random.Generator
) -> list[History]:
    """Each has the outages that reach into the time from 0 to its end, whole."""
    size, cables = anchors.down.shape
    if ends.sum() * cables / (mttf + mttr) > _MOST_CUTS:
        raise InputError(f"link_mttf: is so short that a batch would have over {_MOST_CUTS:,} cuts")
    at, last = np.repeat(anchors.at, cables), np.repeat(ends, cables)
    down = anchors.down.ravel()
    start = at - rng.exponential(mttr, len(at)) * (down & ~anchors.fresh.ravel())
    end = at + rng.exponential(mttr, len(at)) * down
    outages = [(np.flatnonzero(down), start[down], end[down])]
    for way, edge in (1, end), (-1, start):
        which = np.arange(len(at))
        while len(which):
            edge = edge + way * rng.exponential(mttf, len(which))
            within = (edge > 0) & (edge < last[which])
            which, near = which[within], edge[within]
            edge = near + way * rng.exponential(mttr, len(which))
            outages.append((which, np.minimum(near, edge), np.maximum(near, edge)))
    which, start, end = map(np.concatenate, zip(*outages, strict=True))
    which, times = np.tile(which, 2), np.append(start, end)
    order = np.argsort(times, kind="stable")
    histories: list[History] = [[] for _ in range(size)]
    for place, time in zip(which[order].tolist(), times[order].tolist(), strict=True):
        history, cable = histories[place // cables], place % cables
        history.append(Change(time, cable, (history[-1].cut if history else 0) ^ 1 << cable))
    return histories


def plain_histories(spec: LoopSpec, ends: Floats, rng: np.random.Generator) -> list[History]:
    assert spec.link_mttr
    anchors = Anchors.plain(len(ends), len(spec.network.cables), spec.cable_down, rng)
    return _histories(anchors, ends, spec.link_mttf, spec.link_mttr, rng)


def storm(network: Network, outage: float, end: float, rng: np.random.Generator) -> History:
    """For the audit alone: a cable or two are down at most times, each for about `outage`."""
    cables = len(network.cables)
    down = 1.5 / (cables + 1.5)
    anchors = Anchors.plain(1, cables, down, rng)
    return _histories(anchors, np.array([end]), outage * (1 - down) / down, outage, rng)[0]


def after_storm(
    storm: History, cables: int, mttf: float, mttr: float, length: float, rng: np.random.Generator
) -> History:
    """A storm, and from its end an ordinary history of this length."""
    [later] = _histories(Anchors.plain(1, cables, 0, rng), np.array([length]), mttf, mttr, rng)
    calm = storm[-1].at if storm else 0
    return storm + [change._replace(at=change.at + calm) for change in later]


class _Family:
    """Sets of cables, to be forced in proportion to their chances."""

    def __init__(self, aims: Aims, down: float) -> None:
        self.aims, self.sets = aims, list(aims)
        sizes = np.array([cut.bit_count() for cut in aims])
        #: The weighted chance that each is down; and its rate of becoming so, times the mttr.
        self.standing = np.array(list(aims.values())) * down**sizes
        self.completing = self.standing * sizes
        self.weight = lru_cache(maxsize=4096)(self._weight)

    def _weight(self, cut: int, needed: int = 0) -> float:
        """Of the sets that are down in this state, and hold the `needed` cables."""
        return sum(
            weight
            for own, weight in self.aims.items()
            if own & cut == own and own & needed == needed
        )


@lru_cache(maxsize=1024)
def _family(network: Network, requester: int, p: float, name: str, down: float) -> _Family:
    return _Family(aims_of(network, requester + 1, p)[name], down)


def _families(spec: LoopSpec, p: float, name: str) -> list[_Family]:
    """By requester, counted from 0."""
    return [_family(spec.network, node, p, name, spec.cable_down) for node in range(spec.nodes)]


def rare_levers(spec: LoopSpec, p: float, rare: float) -> list[str]:
    """Those whose events have a chance below `rare`."""
    assert spec.link_mttr
    lengths = {"wait": spec.delay, "backup": spec.delay + spec.repair_one.mean}
    levers = []
    for lever, (name, when) in LEVERS.items():
        chance = min(
            family.standing.sum()
            if when == "request"
            else family.completing.sum() * lengths[when] / spec.link_mttr
            for family in _families(spec, p, name)
        )
        if _FAINTEST < chance < rare and lever not in HARMLESS:
            levers.append(lever)
    return levers


class Forcing:
    """A history for each cycle, with times counted from its first failure."""

    def __init__(
        self, spec: LoopSpec, p: float, requesters: Ints, waits: Floats, repairs: list[Floats]
    ) -> None:
        """`waits` is the ladder of times that an answer may take."""
        assert spec.link_mttr
        self.spec, self.p, self.requesters, self.mttr = spec, p, requesters, spec.link_mttr
        #: By rung, then cycle: a cut is forced within one of these times from the request.
        self.windows = {
            "wait": np.repeat(waits[:, None], len(requesters), axis=1),
            "backup": np.array(repairs) + waits[-1],
        }

    def draw(
        self, pulled: dict[str, Flags], rng: np.random.Generator
    ) -> tuple[list[History], dict[str, Floats]]:
        """The histories, and the density of each lever over the plain one at what was drawn."""
        spec, ends = self.spec, self.windows["backup"].max(axis=0)
        anchors = Anchors.plain(len(ends), len(spec.network.cables), spec.cable_down, rng)
        for lever, cycles in pulled.items():
            self._pull(lever, cycles, anchors, rng)
        histories = _histories(anchors, ends, spec.link_mttf, self.mttr, rng)
        return histories, {lever: self._ratios(lever, histories) for lever in pulled}

    def _pull(self, lever: str, pulled: Flags, anchors: Anchors, rng: np.random.Generator) -> None:
        name, when = LEVERS[lever]
        for requester, family in enumerate(_families(self.spec, self.p, name)):
            cycles = np.flatnonzero(pulled & (self.requesters == requester))
            shares = family.standing if when == "request" else family.completing
            chosen = rng.choice(len(shares), len(cycles), p=shares / shares.sum())
            for cycle, place, pick in zip(cycles, chosen, rng.random(len(cycles)), strict=True):
                cables = list(members(family.sets[place]))
                anchors.down[cycle, cables] = True
                anchors.fresh[cycle, cables[int(pick * len(cables))]] = when != "request"
            if when != "request":
                windows = self.windows[when]
                window = windows[rng.integers(len(windows), size=len(cycles)), cycles]
                anchors.at[cycles] = window * (1 - rng.random(len(cycles)))

    def _ratios(self, lever: str, histories: list[History]) -> Floats:
        """How often the lever's event is in each history, over how often it is in a plain one."""
        name, when = LEVERS[lever]
        families = _families(self.spec, self.p, name)
        own = list(zip(self.requesters.tolist(), histories, strict=True))
        if when == "request":
            seen = [families[requester].weight(_at_request(history)) for requester, history in own]
            chances = np.array([each.standing.sum() for each in families])
            return np.asarray(seen / chances[self.requesters])
        cuts = [
            (cycle, at, families[requester].weight(cut, 1 << cable))
            for cycle, (requester, history) in enumerate(own)
            for at, cable, cut in history
            if at > 0 and cut >> cable & 1
        ]
        cycles, times, weights = np.array(cuts).reshape(-1, 3).T
        windows = self.windows[when][:, cycles.astype(int)]
        density = weights * ((times <= windows) / windows).mean(axis=0)
        rates = np.array([each.completing.sum() for each in families]) / self.mttr
        return np.asarray(
            np.bincount(cycles.astype(int), density, len(own)) / rates[self.requesters]
        )


def _at_request(history: History) -> int:
    return next((change.cut for change in reversed(history) if change.at <= 0), 0)
