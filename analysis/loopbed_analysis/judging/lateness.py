"""Whether the real clock kept up."""

from __future__ import annotations

from typing import Any

from loopbed_core.tally import Lateness

#: The 99th percentile of lateness may be up to this share of a hop.
LIMIT = 0.1


def too_late(lateness: Lateness | None) -> bool:
    return lateness is not None and lateness.quantile(0.99) > LIMIT * (1 + 1e-9)


def summary(lateness: Lateness) -> dict[str, Any]:
    levels = {"median": 0.5, "p99": 0.99, "max": 1.0}
    found: dict[str, Any] = {"speed": lateness.speed, "messages": sum(lateness.counts.values())}
    found |= {name: lateness.quantile(level) for name, level in levels.items()}
    found["histogram"] = [[10 ** (key / 20), n] for key, n in sorted(lateness.counts.items())]
    if too_late(lateness):
        # Lateness is wall time: make a hop long enough for it to be half of the limit.
        found["suggested_speed"] = float(f"{lateness.speed * LIMIT / 2 / found['p99']:.2g}")
    return found


def describe(found: dict[str, Any]) -> str:
    text = (
        f"at speed {found['speed']:g}, {found['messages']:,} messages were late by "
        f"{found['median']:.1%} of the delay at the median, "
        f"and {found['p99']:.1%} at the 99th percentile"
    )
    if "suggested_speed" in found:
        text += f": over the limit of {LIMIT:.0%}; try --speed {found['suggested_speed']:g}"
    return text
