"""What all figures share: the style, axes with units, and saving."""

from __future__ import annotations

import io
import math
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from loopbed_analysis.result import MeasureResult
from loopbed_core.errors import InputError, printable
from loopbed_core.system.files import write_atomically
from loopbed_core.units import format_duration, format_number

FORMATS = ("svg", "png", "pdf")
WIDTH, TITLE = 3.7, 0.22
INK, FAINT = "#1c2430", "#d9dee5"
# Okabe and Ito's colours, each with a line and a marker of its own: none rests on colour alone.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555")
_LINES = ("-", "--", "-.", ":", (0, (6, 1, 1, 1, 1, 1)), (0, (8, 3)))
_MARKERS = "osD^vP*X"
_STYLE: dict[Any, Any] = {
    "font.size": 8.5,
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


def look(index: int, **changes: Any) -> dict[str, Any]:
    """How the series of this number is drawn."""
    return {
        "color": _COLOURS[index % 7],
        "linestyle": _LINES[index % 6],
        "marker": _MARKERS[index % 8],
    } | changes


def line_look(index: int) -> dict[str, Any]:
    return look(index, marker="")


@dataclass(frozen=True)
class Chart:
    #: For its file.
    name: str
    #: Drawn on the figure, so that a saved one has it too.
    title: str
    caption: str
    figure: Figure

    def __post_init__(self) -> None:
        self.figure.set_figheight(self.figure.get_figheight() + TITLE)
        self.figure.suptitle(short(self.title, 42), fontsize=9.5, fontweight="bold")

    @property
    def is_wide(self) -> bool:
        return self.figure.get_figwidth() > 1.2 * WIDTH


def panels(count: int, height: float) -> tuple[Figure, list[Axes]]:
    """Side by side, each as wide as a column of a paper, or as a phone."""
    figure = Figure((WIDTH * count, height), layout="constrained")
    return figure, [figure.add_subplot(1, count, index + 1) for index in range(count)]


def panel(height: float) -> tuple[Figure, Axes]:
    figure, [axes] = panels(1, height)
    return figure, axes


def short(text: str, most: int = 40) -> str:
    text = printable(text)
    return text if len(text) <= most else text[: most - 1] + "…"


def with_unit(name: str, unit: str) -> str:
    return f"{short(name)} ({unit})" if unit else short(name)


def measured(
    axes: Axes, values: Sequence[tuple[float, MeasureResult]], size: float, series: int
) -> None:
    """Marks with intervals at these places, for the measures that have them."""
    rows = [
        (
            x,
            m.measured / size,
            max(m.measured - m.low, 0) / size,
            max(m.high - m.measured, 0) / size,
        )
        for x, m in values
        if m.measured is not None and m.low is not None and m.high is not None
    ]
    if rows:
        xs, ys, *errors = zip(*rows, strict=True)
        style = look(series, linestyle="", markerfacecolor="none", markersize=4.5)
        axes.errorbar(xs, ys, errors, capsize=2, linewidth=0.8, **style)


def time_rows(axes: Axes, times: Sequence[float], digits: int = 4) -> None:
    """Time runs down the page, a row to an instant."""
    axes.set_yticks(
        range(len(times)), [format_duration(time, digits) for time in times], fontsize=7
    )
    axes.set_ylabel("time, not to scale")
    axes.xaxis.tick_top()
    axes.tick_params(axis="x", length=0)
    axes.grid(visible=False)
    axes.spines[["left", "bottom"]].set_visible(False)


def legend_below(figure: Figure, axes: Axes, across: int = 3) -> None:
    handles, labels = axes.get_legend_handles_labels()
    if handles:
        across = max(1, min(across, 56 // (max(map(len, labels)) + 7)))
        figure.legend(
            handles, labels, loc="outside lower center", ncols=across, fontsize=7.5, columnspacing=1
        )


def plain_ticks(axis: Axis, values: Sequence[float] = (), *, log: bool | None = None) -> None:
    """A log scale if the values span a factor of 10, and ticks as people write numbers."""
    values = [value for value in values if math.isfinite(value)]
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
