"""The options of `loopbed fit`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from loopbed.cli.arguments import AsJson, opt, without
from loopbed_analysis.field import ROLES, SHAPES


def fit(
    file: Annotated[Path, typer.Argument(help="A log or a table of life data: CSV, TSV or xlsx.")],
    shape: Annotated[str | None, opt("SHAPE", f"What a row is: {', '.join(SHAPES)}.")] = None,
    columns: Annotated[
        list[str] | None,
        opt(
            "ROLE=NAME,...",
            f"Roles: {', '.join(ROLES)}. start=Date+Time joins two columns.",
        ),
    ] = None,
    failed: Annotated[
        list[str] | None, opt("VALUE,...", "The values that mean a failure, or down.")
    ] = None,
    censored: Annotated[
        list[str] | None, opt("VALUE,...", "The values that mean it had not ended.")
    ] = None,
    where: Annotated[
        list[str] | None,
        opt("NAME=VALUE,...", "Keeps such rows; with != drops them. * is any text."),
    ] = None,
    ignore: Annotated[list[str] | None, opt("NAME,...", "Columns that do not matter.")] = None,
    time_unit: Annotated[str | None, opt("UNIT", "Of times that are plain numbers.")] = None,
    since: Annotated[
        str | None, opt("TIME", "When observation began; first is each unit's first row.")
    ] = None,
    until: Annotated[
        str | None, opt("TIME", "When it ended; last is each unit's last row.")
    ] = None,
    population: Annotated[int | None, opt("N", "All units, with those that never failed.")] = None,
    decimal: Annotated[str | None, opt("point|comma", "Settles numbers such as 1,500.")] = None,
    date_order: Annotated[
        str | None, opt("dmy|mdy|ymd", "Settles dates such as 03/04/2025.")
    ] = None,
    timezone: Annotated[str | None, opt("ZONE", "Of times that name none.")] = None,
    encoding: Annotated[str | None, opt("NAME", "Of a text file, such as cp932.")] = None,
    sheet: Annotated[str | None, opt("NAME", "Of an xlsx file.")] = None,
    model: Annotated[
        str | None, opt("loop|service", "What the lines to paste are for. Default: loop.")
    ] = None,
    plot: Annotated[Path | None, opt("FILE", "SVG, PNG or PDF. Default: <name>-fit.svg.")] = None,
    no_plot: Annotated[bool, typer.Option("--no-plot", help="Draw no plot.")] = False,
    as_json: AsJson = False,
) -> None:
    """Fit distributions to field data, as lines for a scenario."""
    given = without(locals(), "file", "plot", "no_plot", "as_json")
    from loopbed import fitting
    from loopbed.cli.fits import show_fit
    from loopbed_analysis.showing.console import console, say

    result = fitting.fit(file, **given)
    if as_json:
        sys.stdout.write(result.to_json())
    else:
        show_fit(result)
    if not no_plot:
        plot = plot or Path(f"{file.stem}-fit.svg")
        result.plot(plot)
        say(console(stderr=True), f"the plot is in {plot}", "dim")
