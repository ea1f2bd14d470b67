"""`loopbed compare`, from its folders to its exit code."""

from __future__ import annotations

from pathlib import Path

from rich.text import Text

from loopbed.api import compare
from loopbed.cli.runs import prepare_markdown
from loopbed.options import parse_share
from loopbed_analysis.showing import comparison_wording, markdown
from loopbed_analysis.showing.comparing import Comparison
from loopbed_analysis.showing.console import console, narrow_table, say
from loopbed_core.errors import option
from loopbed_core.system.files import write_atomically


def _show(comparison: Comparison) -> None:
    out = console()
    for name, folder, headline in zip(
        ("BEFORE", "AFTER"), comparison.folders, comparison.headlines, strict=True
    ):
        say(out, f"{folder}: {headline}", label=Text(f"{name:7}", "bold"), hang=7)
    if comparison.changes:
        out.print()
        out.print(narrow_table(*comparison_wording.table(comparison), gap=1))
        say(out, comparison_wording.LEGEND, "dim")
    for line in comparison_wording.remarks(comparison):
        say(out, line, hang=2)
    say(
        out,
        f"\n{comparison_wording.headline(comparison)}",
        "bold red" if comparison.exit_code else "bold",
    )


def compare_runs(
    before: Path, after: Path, tolerance: str, file: Path | None, as_json: bool
) -> int:
    share = option("tolerance", tolerance, parse_share)
    prepare_markdown(file, "The runs could not be compared.")
    comparison = compare(before, after, tolerance=share)
    if file:
        write_atomically(file, markdown.of_comparison(comparison))
    if as_json:
        print(comparison.to_json(), end="")
    else:
        _show(comparison)
    return comparison.exit_code
