"""How `loopbed fit` grows from 100,000 rows to a million."""

import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from measure import LOOPBED, measure


def outages(rows: int, kind: str) -> Iterator[tuple[str, object, object]]:
    rng, shape = np.random.default_rng(1), (rows // 50, 50)
    down = rng.lognormal(8, 1, shape)
    end = np.cumsum(rng.weibull(0.8, shape) * 1e6 + down, axis=1) + 1.6e9
    times = [each.ravel().round().astype(kind) for each in (end - down, end)]
    return ((f"host-{row // 50}", *each) for row, each in enumerate(zip(*times, strict=True)))


def log(rows: int, kind: str) -> Iterator[str]:
    yield "host,start,end,cause"
    yield from (f"{host},{start},{end},disk" for host, start, end in outages(rows, kind))


def changes(rows: int) -> Iterator[str]:
    yield "host,time,state"
    for host, start, end in outages(rows // 2, "datetime64[s]"):
        yield f"{host},{start},down\n{host},{end},up"


def inspections(rows: int) -> Iterator[str]:
    yield "serial,entry,lower,upper"
    rng = np.random.default_rng(1)
    entry = rng.uniform(0, 1e6, rows)
    life = entry + rng.exponential(1e6, rows)
    lower = life - (life - entry) % 1e5
    for row, (a, b) in enumerate(zip(entry, lower, strict=True)):
        yield f"S{row},{a:.0f},{b:.0f},{b + 1e5:.0f}"


TABLES: dict[str, Callable[[int], Iterator[str]]] = {
    "outages in numbers": partial(log, kind="int"),
    "outages in dates": partial(log, kind="datetime64[s]"),
    "changes of state": changes,
    "inspections with entry ages": inspections,
}


def main() -> None:
    for name, lines in TABLES.items():
        used = []
        with tempfile.TemporaryDirectory() as folder:
            for rows in (100_000, 1_000_000):
                (path := Path(folder, "table.csv")).write_text("\n".join(lines(rows)))
                used.append(measure(*LOOPBED, "fit", path, "--time-unit=s", memory=True))
        small, large = used
        print(
            f"fit, {name}: ten times the rows take "
            f"{large.seconds / small.seconds:.1f}x the time ({large.seconds:.0f} s), "
            f"in {large.megabytes:.0f} MB"
        )


if __name__ == "__main__":
    main()
