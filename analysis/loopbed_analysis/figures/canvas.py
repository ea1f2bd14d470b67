"""What all figures share: the style, axes with units, and saving."""

from __future__ import annotations

import io
import math
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from loopbed_core.errors import InputError
from loopbed_core.files import write_atomically
from loopbed_core.units import format_number

FORMATS = ("svg", "png", "pdf")
WIDTH = 7.2
INK, FAINT = "#1c2430", "#d9dee5"
# Okabe and Ito's colours, each with a line and a marker of its own: none rests on colour alone.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555")
_LINES = ("-", "--", "-.", ":", (0, (6, 1, 1, 1, 1, 1)), (0, (8, 3)))
_MARKERS = "osD^vP*X"
_STYLE: dict[Any, Any] = {
    "font.size": 9.5,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": FAINT,
    "grid.linewidth": 0.6,
    "legend.frameon": False,
    "text.parse_math": False,  # a user's `$` stays a `$`
    "text.usetex": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "loopbed",
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Verdana"],
}
_LOCK = threading.RLock()


@contextmanager
def styled() -> Iterator[None]:
    """Matplotlib's settings are global: take turns, and leave the user's as they were."""
    with _LOCK, matplotlib.rc_context(_STYLE), warnings.catch_warnings(action="ignore"):
        yield


def look(index: int) -> dict[str, Any]:
    """How the series of this number is drawn."""
    return {
        "color": _COLOURS[index % 7],
        "linestyle": _LINES[index % 6],
        "marker": _MARKERS[index % 8],
    }


def line_look(index: int) -> dict[str, Any]:
    return look(index) | {"marker": ""}


def panels(count: int, height: float = 2.7, across: int = 2) -> tuple[Figure, list[Axes]]:
    across = min(count, across)
    down = math.ceil(count / across)
    figure = Figure((WIDTH, height * down + 0.4), layout="constrained")
    return figure, [figure.add_subplot(down, across, index + 1) for index in range(count)]


def legend_below(figure: Figure, axes: Axes, across: int = 4) -> None:
    handles, labels = axes.get_legend_handles_labels()
    if handles:
        across = max(1, min(across, 80 // (max(map(len, labels)) + 8)))
        figure.legend(handles, labels, loc="outside lower center", ncols=across)


def plain_ticks(axis: Axis, values: Sequence[float] = (), *, log: bool | None = None) -> None:
    """A log scale if the values span a factor of 10, and ticks as people write numbers."""
    spread = max(values) / min(values) if values and min(values) > 0 else 1
    if log or (log is None and spread >= 10):
        getattr(axis.axes, f"set_{axis.axis_name}scale")("log")  # type: ignore[attr-defined]
        axis.set_major_locator(
            ticker.LogLocator(subs=(1, 2, 5) if spread < 100 else (1,), numticks=7)
        )
        axis.set_minor_formatter(ticker.NullFormatter())
    else:
        axis.set_major_locator(ticker.MaxNLocator(5))
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: format_number(value, 7)))


def render(figure: Figure, form: str) -> bytes:
    content = io.BytesIO()
    blank = {"svg": ("Date", "Creator", "Format", "Type"), "pdf": ("CreationDate",)}.get(form, ())
    with styled():
        figure.savefig(content, format=form, dpi=200, metadata=dict.fromkeys(blank))
    return content.getvalue()


def save(figure: Figure, path: Path) -> None:
    if (form := path.suffix.lower().removeprefix(".")) not in FORMATS:
        raise InputError(f"{path}: a figure's name must end in .svg, .png or .pdf")
    write_atomically(path, render(figure, form))
