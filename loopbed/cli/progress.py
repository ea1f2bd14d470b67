"""How a run is going, on standard error."""

from __future__ import annotations

import math
import time

from rich import progress

from loopbed.cli.console import console, say
from loopbed_core.errors import printable

_LOG_EVERY = 15


class ProgressBar:
    """A bar on standard error; where that is no terminal, a line now and then."""

    def __init__(self, labels: list[str], unit: str = "cycles") -> None:
        self.labels, self.unit, self.out = labels, unit, console(stderr=True)
        self.bar = progress.Progress(
            progress.SpinnerColumn(),
            progress.BarColumn(20),
            progress.TimeElapsedColumn(),
            progress.TextColumn("{task.description}", markup=False),
            console=self.out,
            transient=True,
            refresh_per_second=4,
            disable=not self.out.is_terminal,
        )
        self.task = self.bar.add_task("starting", total=len(labels))
        self.logged = time.monotonic()

    def tell(self, text: str) -> None:
        say(self.out, text, "dim")

    def advance(self, point: int, share: float, cycles: int, half_width: float) -> None:
        text = f"point {point + 1}/{len(self.labels)} {self.labels[point]}".strip()
        if cycles:
            text += f": {cycles:,} {self.unit}" + (
                f", ±{half_width:.1%}" * math.isfinite(half_width)
            )
        text = printable(text)
        self.bar.update(self.task, completed=point + min(share, 0.99), description=text)
        if self.bar.disable and (not cycles or time.monotonic() > self.logged + _LOG_EVERY):
            self.logged = time.monotonic()
            self.tell(text)
