"""How a run is going, on standard error."""

from __future__ import annotations

import math
import time

from rich import progress
from rich.table import Column

from loopbed_analysis.showing.console import console, say
from loopbed_core.errors import printable

_LOG_EVERY = 15


class ProgressBar:
    """A bar on standard error; where that is no terminal, a line now and then."""

    def __init__(self, labels: list[str]) -> None:
        self.labels, self.out = labels, console(stderr=True)
        self.bar = progress.Progress(
            progress.SpinnerColumn(),
            progress.BarColumn(10),
            progress.TimeElapsedColumn(),
            progress.TextColumn("{task.description}", markup=False, table_column=Column()),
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
        if not cycles:
            self.logged = -math.inf
        elif math.isfinite(half_width):
            text += f": {cycles:,} cycles, ±{half_width:.1%}"
        else:
            text += f": {cycles:,} cycles"
        self.show(point + min(share, 0.99), text)

    def show(self, done: float, text: str) -> None:
        """`done` counts points."""
        self.bar.update(self.task, completed=done, description=printable(text))
        if self.bar.disable and time.monotonic() > self.logged + _LOG_EVERY:
            self.logged = time.monotonic()
            self.tell(text)
