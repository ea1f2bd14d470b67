"""The episodes of a batch as arrays, with the questions that a model's tally asks of them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import repeat
from operator import itemgetter

import numpy as np
from numpy.typing import NDArray

from loopbed_core.distributions.plain import Floats
from loopbed_core.models.episode_wire import END, START
from loopbed_core.tally import Violation
from loopbed_core.units import TICKS_PER_SECOND
from loopbed_core.wire.protocol import StateRow
from loopbed_orchestrator.campaign.experiment import TraceEvent

#: The states that may follow each state, or START, in one part of the system. A state that
#: ends the episode is followed by END; if a track has none, any state may.
Track = Mapping[str, Sequence[str]]


class EpisodeLog:
    def __init__(self, tracks: Sequence[Track], nodes: int) -> None:
        self.tracks = tracks
        states = (state for track in tracks for after in track.values() for state in after)
        self.names = list(dict.fromkeys([START, END, *states]))
        self.codes = {name: code for code, name in enumerate(self.names)}
        self._chunks: dict[int, list[tuple[NDArray[np.int16], Floats]]] = {
            node: [] for node in range(1, nodes + 1)
        }

    def absorb(self, node: int, rows: list[StateRow]) -> None:
        """Take the rows away: as arrays they need a twentieth of the memory."""
        codes = map(self.codes.get, map(itemgetter(2), rows), repeat(len(self.names)))
        times = np.fromiter(map(itemgetter(1), rows), float, len(rows)) / TICKS_PER_SECOND
        self._chunks[node].append((np.fromiter(codes, np.int16, len(rows)), times))
        rows.clear()

    def close(self) -> None:
        chunks = [(node, *chunk) for node, own in self._chunks.items() for chunk in own]
        self.node = np.repeat([c[0] for c in chunks], [len(c[1]) for c in chunks])
        self.code = np.concatenate([chunk[1] for chunk in chunks])
        self.at = np.concatenate([chunk[2] for chunk in chunks])
        self.episode = np.cumsum(self.is_in(START), dtype=np.int64) - 1
        #: How long each episode took.
        self.length: Floats = self.at[self.is_in(END)]
        self.ones = np.ones(len(self.length))
        self._chunks.clear()

    def is_in(self, *states: str) -> NDArray[np.bool_]:
        return np.isin(self.code, [self.codes.get(each, -1) for each in states], kind="table")

    def _rows_of(self, track: Track) -> NDArray[np.int64]:
        return np.flatnonzero(
            self.is_in(START, END, *(s for after in track.values() for s in after))
        )

    def _violation(self, row: int, rule: str, cause: str) -> Violation:
        node = int(self.node[row])
        return Violation(rule, f"node {node} {cause}", node, at=float(self.at[row]))

    def violation(self) -> Violation | None:
        if (unknown := self.code == len(self.names)).any():
            return self._violation(int(unknown.argmax()), "transition", "entered an unknown state")
        if not len(self.length) or self.episode[0] or self.episode[-1] + 1 != len(self.length):
            return Violation("progress", "a node did not finish its episodes")
        if (backwards := (np.diff(self.at) < 0) & ~self.is_in(START)[1:]).any():
            return self._violation(int(backwards.argmax()), "time", "went back in time")
        for track in self.tracks:
            legal = np.zeros((len(self.names), len(self.names)), bool)
            for state, following in track.items():
                legal[self.codes[state], [self.codes[each] for each in following]] = True
            start, end = self.codes[START], self.codes[END]
            legal[:, end] |= not legal[:, end].any()
            legal[end, start] = True
            rows = self._rows_of(track)
            if (broken := ~legal[self.code[rows[:-1]], self.code[rows[1:]]]).any():
                before, after = rows[broken.argmax() :][:2]
                names = self.names[self.code[before]], self.names[self.code[after]]
                return self._violation(after, "transition", "went from {!r} to {!r}".format(*names))
        return None

    def _total(self, rows: NDArray[np.int64], values: Floats | None = None) -> Floats:
        return np.bincount(self.episode[rows], values, len(self.length)).astype(float)

    def count(self, *states: str) -> Floats:
        """How often each episode entered these states."""
        return self._total(np.flatnonzero(self.is_in(*states)))

    def nth_entry(self, state: str, n: int) -> Floats:
        """When each episode entered the state for the n-th time; infinite if it did not."""
        rows, counts = np.flatnonzero(self.is_in(state)), self.count(state).astype(np.int64)
        times, enough = np.full(len(counts), np.inf), counts >= n
        times[enough] = self.at[rows[(np.cumsum(counts) - counts + n - 1)[enough]]]
        return times

    def _stays(self, track: Track, state: str) -> tuple[NDArray[np.int64], Floats]:
        rows = self._rows_of(track)
        own = np.flatnonzero(self.code[rows] == self.codes[state])
        return rows[own], self.at[rows[own + 1]]

    def time_in(self, track: Track, state: str) -> Floats:
        rows, left = self._stays(track, state)
        return self._total(rows, left - self.at[rows])

    def was_in(self, track: Track, state: str, at: float) -> Floats:
        """1 for each episode that was in this state at that time, after all that then happened."""
        rows, left = self._stays(track, state)
        to_the_end = left == self.length[self.episode[rows]]
        return np.minimum(self._total(rows[(self.at[rows] <= at) & ((at < left) | to_the_end)]), 1)

    def trace(self, each: int = 300) -> list[TraceEvent]:
        """Each node's first episodes, laid end to end."""
        events = []
        tracks = {
            s: n
            for n, own in enumerate(self.tracks)
            for after in own.values()
            for s in after
            if s != END
        }
        for node in np.unique(self.node).tolist():
            began = 0.0
            for row in np.flatnonzero(self.node == node)[:each].tolist():
                state, at = (*self.names, "unknown")[self.code[row]], began + float(self.at[row])
                event = {"at": at, "event": "state", "node": node, "state": state}
                events.append(event | {"track": tracks.get(state, 0)})
                began = at if state == END else began
        return sorted(events, key=itemgetter("at"))
