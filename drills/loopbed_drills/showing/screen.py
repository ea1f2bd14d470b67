"""The result of drills on one screen, in the order in which a reader asks."""

from __future__ import annotations

import textwrap

from rich.console import Console
from rich.text import Text

from loopbed_analysis.result import Account, PointResult, Result, Timeline
from loopbed_analysis.showing import account as told
from loopbed_analysis.showing.console import STYLES, narrow_table, say, table, verbatim
from loopbed_core.drills import most_telling
from loopbed_core.errors import printable

_MOST_LOSSES, _MOST_FINDINGS, _MOST_CHANGES, _MOST_CAUSES = 12, 12, 3, 2


def _labelled(out: Console, label: str, text: str, style: str = "bold") -> None:
    if text:
        say(out, text, label=Text(f"{label}: ", style), hang=2)


def _show_losses(out: Console, account: Account, verbose: bool) -> None:
    losses = account.losses if verbose else told.worst_losses(account.losses, _MOST_LOSSES)
    say(out, f"\n{told.LOSS_TITLE}:", "bold")
    out.print(narrow_table(*told.loss_table(losses)))
    if len(losses) < len(account.losses):
        say(out, "These rows are the worst; --verbose gives all.")


def _show_findings(out: Console, point: PointResult, verbose: bool) -> None:
    shown = point.findings[: None if verbose else _MOST_FINDINGS]
    say(out, "\nFindings:", "bold")
    for each in shown:
        label = Text.assemble((f"  {each.verdict:13}", STYLES[each.verdict]), f"{each.checker:12} ")
        say(out, each.message, label=label, hang=len(label) if out.width >= 100 else 4)
    if len(shown) < len(point.findings):
        say(out, "These are the worst; --verbose gives all.")


def _show_timeline(out: Console, point: PointResult, timeline: Timeline, verbose: bool) -> None:
    """An entry gets one line, unless all is asked for."""
    assert point.drills
    rows = list(
        map(told.entry_cells, timeline.entries if verbose else most_telling(timeline.entries))
    )
    say(out, f"\n{told.timeline_title(point, timeline)}:", "bold")
    width = max(len(time) for time, _, _ in rows)
    for time, source, text in rows:
        label = Text(f"{time:>{width}} ", "dim") + Text(printable(source and f"{source}: "), "cyan")
        style = "" if source else "bold"
        if verbose:
            say(out, text, style, label, hang=width + 3)
        else:
            out.print(label + Text(printable(text), style), no_wrap=True, overflow="ellipsis")
    errors = list(point.drills[timeline.drill - 1].errors.items())
    for place, (cause, count) in enumerate(errors[: None if verbose else _MOST_CAUSES]):
        label = Text(f"{'' if place else 'Failed:':7} {count:,} × ", "bold")
        shown = cause if verbose else textwrap.shorten(cause, 2 * out.width - 30, placeholder=" …")
        say(out, shown, label=label, hang=10)


def show_account(out: Console, point: PointResult, verbose: bool) -> None:
    """All that stands above the verdict."""
    account = point.account
    assert account
    say(out, told.what_was_done(point))
    for warning in account.warnings:
        _labelled(out, "Warning", f"{warning}.", "bold yellow")
    if account.losses:
        _show_losses(out, account, verbose)
    for line in told.readings(account):
        say(out, line)
    if point.findings:
        _show_findings(out, point, verbose)
    _labelled(out, "Not checked", "; ".join(account.unchecked))
    if account.downtime:
        say(out, f"\n{told.downtime_total(account.downtime)}:", "bold")
        for name, text in told.downtime_parts(account.downtime):
            say(out, text, label=Text(f"  {name:9} "), hang=12)
        changes = point.improvements if verbose else point.improvements[:_MOST_CHANGES]
        _labelled(out, "Would help most", told.would_help(changes))
    _labelled(out, "Could have gone unseen", "; ".join(account.unseen))
    if account.timeline:
        _show_timeline(out, point, account.timeline, verbose)
    if rows := told.beside_earlier(point):
        out.print("", table("", "before", "now", rows=rows))


def show_step(out: Console, result: Result) -> None:
    account = result.points[0].account
    if not (account and account.next_step and result.status == "finished"):
        return
    lines, command = told.lines_to_paste(account, result), told.command_for_step(account, result)
    _labelled(out, "Next", account.next_step + (":" if lines else "."))
    for line in lines:
        verbatim(out, f"    {line}")
    if command:
        verbatim(out, f"Drill {account.drill} shows it. To make that drill again: {command}")
