"""The result of drills on one screen, in the order in which a reader asks."""

from __future__ import annotations

from rich.console import Console
from rich.text import Text

from loopbed_analysis.result import Account, PointResult, Result
from loopbed_analysis.showing import account as told
from loopbed_analysis.showing.console import STYLES, say, table
from loopbed_core.errors import printable

_MOST_LOSSES, _MOST_FINDINGS, _MOST_CHANGES = 10, 12, 3


def _labelled(out: Console, label: str, text: str, style: str = "bold") -> None:
    if text:
        out.print(Text.assemble((f"{label}: ", style), printable(text)), soft_wrap=True)


def _show_losses(out: Console, account: Account, verbose: bool) -> None:
    losses = account.losses if verbose else told.worst_losses(account.losses, _MOST_LOSSES)
    rows = told.loss_rows(losses)
    columns = told.LOSS_COLUMNS if any(row[-1] for row in rows) else told.LOSS_COLUMNS[:-1]
    made = table(*columns)
    for row in rows:
        made.add_row(*(Text(printable(cell)) for cell in row[: len(columns)]))
    say(out, f"\n{told.LOSS_TITLE}:", "bold")
    out.print(made)
    if len(losses) < len(account.losses):
        say(out, "These rows are the worst; --verbose gives all.")


def _show_findings(out: Console, point: PointResult, verbose: bool) -> None:
    shown = point.findings[: None if verbose else _MOST_FINDINGS]
    say(out, "\nFindings:", "bold")
    for each in shown:
        verdict = f"  {each.verdict:13}", STYLES[each.verdict]
        out.print(
            Text.assemble(verdict, f"{each.checker:12} {printable(each.message)}"), soft_wrap=True
        )
    if len(shown) < len(point.findings):
        say(out, "These are the worst; --verbose gives all.")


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
            say(out, f"  {name:9} {text}")
        changes = point.improvements if verbose else point.improvements[:_MOST_CHANGES]
        _labelled(out, "Would help most", told.would_help(changes))
    _labelled(out, "Could have gone unseen", "; ".join(account.unseen))


def show_step(out: Console, result: Result) -> None:
    account = result.points[0].account
    if not (account and account.next_step and result.status == "finished"):
        return
    lines, command = told.lines_to_paste(account, result), told.command_for_step(account, result)
    _labelled(out, "Next", account.next_step + (":" if lines else "."))
    for line in lines:
        say(out, f"    {line}")
    if command:
        say(out, f"Drill {account.drill} shows it. To make that drill again: {command}")
