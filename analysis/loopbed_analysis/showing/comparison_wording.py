"""A comparison of two runs in the rows and sentences that the terminal and Markdown share."""

from __future__ import annotations

from loopbed_analysis.showing.comparing import Change, Comparison
from loopbed_analysis.showing.tabular import display_unit
from loopbed_core.units import counted, format_number

LEGEND = "The figures are means. The intervals of their changes allow for the number of rows."
_TOO_FEW = "too few to tell"


def _name(change: Change) -> str:
    return ": ".join(filter(None, [change.of, change.measure]))


def _cells(change: Change) -> tuple[str, str, str]:
    """Before, after, and the interval for the change."""
    unit, size = display_unit(change.unit, max(change.before or 0, change.after or 0))

    def spelled(value: float | None) -> str:
        return "none seen" if value is None else f"{format_number(value / size, 3)} {unit}".strip()

    low, high = (
        "" if end is None else "+" * (end > 0) + format_number(round(end / size, 30), 2)
        for end in (change.low, change.high)
    )
    interval = "none" if change.before == change.after == 0 else _TOO_FEW
    if low or high:
        ends = f"{low} to {high}" if low and high else f"over {low}" if low else f"under {high}"
        interval = f"{ends} {unit}".strip()
    return spelled(change.before), spelled(change.after), interval


def table(comparison: Comparison) -> tuple[list[str], list[list[str]]]:
    columns, rows = ["what", "drills", "before", "after", "change", ""], []
    for each in comparison.changes:
        drills = "{:,}, {:,}".format(*each.drills) if each.drills else ""
        name = each.of if each.measure == "outage" else _name(each)
        rows.append([name, drills, *_cells(each), each.verdict or ""])
    kept = [place for place in range(len(columns)) if any(row[place] for row in rows)]
    return [columns[place] for place in kept], [[row[place] for place in kept] for row in rows]


def remarks(comparison: Comparison) -> list[str]:
    return [
        *(f"Only AFTER has this violation: {each}." for each in comparison.new_violations),
        *(f"Only BEFORE has this violation: {each}." for each in comparison.old_violations),
        *([f"Not compared: {'; '.join(comparison.unmatched)}."] if comparison.unmatched else []),
    ]


def _greatest(comparison: Comparison, verdict: str) -> str:
    """The row that changed by the greatest share of itself."""
    own = [each for each in comparison.changes if each.verdict == verdict]
    if not own:
        return ""

    def ratio(change: Change) -> float:
        least, most = sorted([change.before or 0.0, change.after or 0.0])
        return least / (most or 1)

    before, after, _ = _cells(first := min(own, key=ratio))
    more = f", and {counted(len(own) - 1, 'more row')} too" * (len(own) > 1)
    return f"{_name(first)} went from {before} to {after}{more}"


def _price(comparison: Comparison) -> str:
    """A violation ends a run early, so what its fix costs is seldom proven."""
    for each in comparison.changes:
        (before, after, interval), counts = _cells(each), each.drills or (0, 0)
        has_grown = (each.after or 0) > 1.25 * (each.before or 0)
        if interval == _TOO_FEW and counts[1] >= 5 and has_grown:
            went = f"{_name(each)} went from {before} to {after}"
            return f" It may have a price: {went}, but BEFORE has too few drills to tell."
    return ""


def headline(comparison: Comparison) -> str:
    new, old = (
        counted(len(each), "violation") if each else ""
        for each in (comparison.new_violations, comparison.old_violations)
    )
    losses = [new and f"AFTER has {new} that BEFORE lacks", _greatest(comparison, "worse")]
    gains = [old and f"AFTER lacks {old} that BEFORE has", _greatest(comparison, "better")]
    worse, better = ("; ".join(filter(None, each)) for each in (losses, gains))
    if worse:
        return f"Worse: {worse}." + f" Better: {better}." * bool(better)
    if better:
        return f"Better: {better}.{_price(comparison)}"
    untold = sum(_cells(each)[2] == _TOO_FEW for each in comparison.changes)
    few = f", but {counted(untold, 'row')} had too few drills to tell" * bool(untold)
    return f"No row is shown to be worse by over {100 * comparison.tolerance:g}%{few}."
