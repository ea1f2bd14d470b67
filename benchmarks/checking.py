"""Reads and checks a made-up history of a store, in which every drill leaves a gap in the numbers.

As a program it takes that file, and prints the verdict and the seconds that this took.
"""

import random
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import msgspec

import loopbed
from loopbed_drills import history as h
from loopbed_drills.checkers.replay import evidence_of
from loopbed_drills.checkers.verdict import findings
from loopbed_drills.settings import Settings

EVERY, PROBES_PER_DRILL = 0.05, 160
TIER = {"members": 2, "serving": "all", "mttf": "1 y", "repair": "1 h", "failover": "3 s"}
SETTINGS = Settings(
    {"db": {"kill": 1}}, [], EVERY, 1, 2, 30, 0.001, 0.05, 0.1, reads=True, counts_duplicates=True
)


def _records(writes: int, reads_per_write: float) -> Iterator[h.Record]:
    rng, ranges, reads, outage = random.Random(0), [(0, -1)], 0, range(0)
    yield h.Start(1, 0, 0, "2026-01-01T00:00:00+00:00")
    for number in range(writes):
        drill, step = divmod(number, PROBES_PER_DRILL)
        at, member = number * EVERY, f"db{drill % 2 + 1}"
        if step == 20:
            outage = range(number, number + rng.randint(5, 25))
            yield h.Fault(1, at, 0, "single", member, "kill", [member], survey=drill < 2, hold=3)
        elif step == 120:
            yield from (h.Mend(1, at, 0), h.Ready(1, at, 0, "ok"))
        yield h.Write(1, at, 0.002, "unknown" if number in outage else "ok", number)
        if number not in outage:
            first = ranges.pop()[0] if ranges[-1][1] == number - 1 else number
            ranges.append((first, number))
        below = ranges[-10][1] + 1 if len(ranges) > 9 else None
        if step == PROBES_PER_DRILL - 1:
            yield h.Read(1, at + 0.01, 0.002, "ok", ranges[-9:], before=number, same_below=below)
            yield h.End(1, at + 0.02, 0)
        while reads < number * reads_per_write:
            reads += 1
            yield h.Read(1, at + 0.03, 0.002, "ok", ranges[-9:], same_below=below)


def write(path: Path, writes: int, reads_per_write: float) -> int:
    """Returns how many records it has."""
    with path.open("wb") as file:
        lines = (msgspec.json.encode(each) + b"\n" for each in _records(writes, reads_per_write))
        return sum(file.write(line) > 0 for line in lines)


if __name__ == "__main__":
    scenario = {"model": "service", "tiers": {"db": TIER | {"staleness": "0 s"}}}
    spec, decoder = loopbed.load(scenario).points[0].spec, msgspec.json.Decoder(h.Record)
    began = time.perf_counter()
    with open(sys.argv[1], "rb") as history:
        [worst, *_] = findings(evidence_of(map(decoder.decode, history), spec, SETTINGS))
    print(worst.verdict, time.perf_counter() - began)
