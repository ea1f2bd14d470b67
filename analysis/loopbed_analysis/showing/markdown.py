"""A result or a comparison as Markdown, for a pull request. Users' text stays text."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

from loopbed_analysis.result import Account, PointResult, Result
from loopbed_analysis.showing import account as told
from loopbed_analysis.showing import comparison_wording, wording
from loopbed_analysis.showing.comparing import Comparison
from loopbed_analysis.showing.summary import summary
from loopbed_core.drills import most_telling
from loopbed_core.errors import printable

#: GitHub makes a mention or a link of the first kind even after a backslash, but not in code.
_SPECIAL = re.compile(r"(?<!`)(?:`[\w.-]+`|@\w[\w./-]*|\B#\d+|\w+://|www\.)+|[\\`*_\[\]<>|&~$#]")


def _escaped(found: re.Match[str]) -> str:
    return f"`{found[0].replace('`', '')}`" if len(found[0]) > 1 else f"\\{found[0]}"


def _text(text: str) -> str:
    return _SPECIAL.sub(_escaped, " ".join(printable(text).split()))


def _table(columns: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = [map(_text, columns), ["---"] * len(columns), *(map(_text, row) for row in rows)]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines) if rows else ""


def _block(lines: Sequence[str]) -> str:
    text = printable("\n".join(lines))
    fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", text))])
    return f"{fence}text\n{text}\n{fence}" if lines else ""


def _of_drills(result: Result, point: PointResult, account: Account) -> Iterator[str]:
    if account.losses:
        yield from (f"{told.LOSS_TITLE}:", _table(*told.loss_table(account.losses)))
    if (timeline := account.timeline) and point.drills:
        yield f"{_text(told.timeline_title(point, timeline))}:"
        cells = map(told.entry_cells, most_telling(timeline.entries))
        yield _block(
            [f"{time:>8} {source and source + ': '}{text}" for time, source, text in cells]
        )
        if causes := told.causes(point.drills[timeline.drill - 1]):
            yield f"Failed probes: {_text(causes)}"
    yield _table(["", "before", "now"], told.beside_earlier(point))
    findings = [[each.verdict, each.checker, each.message] for each in point.findings]
    yield _table(["verdict", "checker", "finding"], findings)
    if account.unchecked:
        yield f"Not checked: {_text('; '.join(account.unchecked))}."
    if account.next_step and result.status == "finished":
        lines = told.lines_to_paste(account, result)
        yield from (f"Next: {_text(account.next_step)}{':' if lines else '.'}", _block(lines))


def _document(title: str, headline: str, parts: Sequence[str]) -> str:
    return (
        "\n\n".join(filter(None, [f"### {_text(title)}", f"**{_text(headline)}**", *parts])) + "\n"
    )


def of_result(result: Result) -> str:
    if account := result.points[0].account:
        parts = list(_of_drills(result, result.points[0], account))
    else:
        legend, columns, rows = summary(result)
        parts = [legend and f"Each pair is {legend}.", _table(columns, rows)]
    return _document(result.title, wording.headline(result), parts)


def of_comparison(comparison: Comparison) -> str:
    runs = list(zip(("BEFORE", "AFTER"), comparison.folders, comparison.headlines, strict=True))
    parts = [_table(*comparison_wording.table(comparison)), comparison_wording.LEGEND]
    parts += [
        *map(_text, comparison_wording.remarks(comparison)),
        _table(["run", "folder", "verdict"], runs),
    ]
    return _document("Before and after", comparison_wording.headline(comparison), parts)
