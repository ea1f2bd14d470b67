"""Known histories, written out in the styles of `tests/reference/field/styles`.

A style is a block of lines: the history's name, any `given:` options, any `advice:` that
settles a question, a header, and a pattern for the rows. In a pattern,
`<a|b>` is a if the row has ended (or is down) and b if not, `[a|b|c]` takes turns, and the
fields in braces are those of the history.
"""

import re
import shlex
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from math import exp, inf, log
from pathlib import Path

import pytest
from scipy import optimize

import loopbed

HOUR, DAY = 3600, 86400
SINCE, UNTIL = datetime(2025, 3, 1), datetime(2025, 5, 1)
WINDOW = {"since": "2025-03-01", "until": "2025-05-01"}
#: The unit, the minutes from SINCE, and the minutes down.
OUTAGES = [
    (0, 1690, 47), (1, 7055, 190), (2, 12302, 12), (0, 22124, 95), (1, 30200, 310), (2, 38518, 26),
    (2, 41011, 133), (0, 49111, 8), (1, 62586, 64), (0, 70003, 21), (2, 76069, 141), (1, 86500, 75),
]  # fmt: skip
#: The age at entry, the age at the end, whether it failed, and a number of units.
LIVES = [
    (0, 450, 1, 1), (300, 1560, 0, 4), (0, 1150, 1, 2), (1200, 2070, 1, 1), (900, 3200, 0, 11),
    (150, 460, 0, 1), (2000, 3100, 1, 3), (0, 4600, 1, 1), (4000, 8750, 0, 7), (2500, 6100, 1, 2),
    (600, 1850, 0, 2), (3000, 9400, 0, 25),
]  # fmt: skip
AGES = {0: [140, 395, 520, 700], 1: [260, 610, 730], 2: [90, 310, 455, 640, 690], 3: [720]}
#: The last age at which units worked, the first at which they had failed, and how many.
INSPECTIONS = [(0, 200, 3), (200, 500, 6), (500, 1000, 9), (1000, 2000, 4), (2000, None, 41)]
#: An age, the units that failed at it, and those that were withdrawn.
LIFE_TABLE = [(150, 2, 0), (400, 5, 1), (650, 3, 7), (900, 0, 4), (1400, 6, 2), (2000, 1, 19)]
NAMES = ["web-1", "db-1", "web-2", "db-2"]


@dataclass
class History:
    rows: list[dict]
    #: For up and down times: how many ended, how many did not, and the exponential mean.
    right: dict[str, tuple]
    options: dict = field(default_factory=dict)


def figures(ended, censored=()):
    return len(ended), len(censored), (sum(ended) + sum(censored)) / len(ended)


def span(unit, start, end, yes=True):
    seconds = round((end - start).total_seconds())
    hours, minutes = divmod(seconds // 60, 60)
    unix = [int(at.replace(tzinfo=UTC).timestamp()) for at in (start, end)]
    return {
        "yes": yes, "unit": NAMES[unit], "u": unit + 1, "start": start, "end": end,
        "t0": unix[0], "t1": unix[1], "s": seconds, "min": seconds // 60, "h": seconds / HOUR,
        "d": seconds // DAY, "hh": hours, "mm": minutes,
    }  # fmt: skip


def logged(last_open=False, instant=False):
    rows, ended, running, repairs = [], [], [], [[], []]
    up_since = dict.fromkeys(range(3), SINCE)
    for outage in OUTAGES:
        unit, start = outage[0], SINCE + timedelta(minutes=outage[1])
        is_open = last_open and outage is OUTAGES[-1]
        end = UNTIL if is_open else start + timedelta(minutes=0 if instant else outage[2])
        rows.append(span(unit, start, end, not is_open))
        ended.append((start - up_since[unit]).total_seconds())
        repairs[is_open].append(rows[-1]["s"])
        up_since[unit] = end
    running = [(UNTIL - at).total_seconds() for at in up_since.values() if at < UNTIL]
    right = {"up": figures(ended, running)} | ({} if instant else {"down": figures(*repairs)})
    return History(rows, right, WINDOW)


def states(changes):
    outages, rows = logged(), []
    for unit in range(3):
        ours = [row for row in outages.rows if row["u"] == unit + 1]
        times = [SINCE, *(row[key] for row in ours for key in ("start", "end")), UNTIL]
        periods = [span(unit, *pair, bool(n % 2)) for n, pair in enumerate(pairwise(times))]
        rows += periods[changes:]
    rows.sort(key=lambda row: row["start"])
    return History(rows, outages.right, WINDOW)


def lives(size=HOUR, grouped=False, late=False, whole=False, sample="up", first=12):
    rows, times = [], [[], []]
    for number, (entry, age, failed, count) in enumerate(LIVES[:first]):
        start = datetime(1995, 1, 13) + timedelta(days=97 * number)
        rows.append(span(number % 3, start, start + timedelta(days=age), bool(failed or whole)))
        rows[-1] |= {"entry": entry, "t": age, "n": count, "watched": age - entry}
        times[not rows[-1]["yes"]] += [(age - entry * late) * size] * (count if grouped else 1)
    return History(rows, {sample: figures(*times)})


def ages():
    rows, times = [], [[], []]
    for unit, reached in AGES.items():
        for before, age in pairwise([0, *reached]):
            failed = age != reached[-1]
            rows.append({"yes": failed, "unit": NAMES[unit], "u": unit + 1, "t": age})
            rows[-1] |= {"entry": before, "gap": age - before}
            times[not failed].append((age - before) * DAY)
    return History(rows, {"up": figures(*times)})


def inspected(grouped=True):
    def cost(mean):
        return -sum(n * log(exp(-a / mean) - exp(-(b or inf) / mean)) for a, b, n in INSPECTIONS)

    rows = [{"yes": bool(b), "low": a, "high": b or "", "n": n} for a, b, n in INSPECTIONS]
    rows = rows if grouped else [row for row in rows for _ in range(row["n"])]
    mean = optimize.minimize_scalar(cost, bounds=(1e3, 1e4), method="bounded").x
    return History(rows, {"up": (22, 41, mean * HOUR)})


def life_table():
    rows = [{"yes": True, "t": t, "failed": f, "left": s} for t, f, s in LIFE_TABLE]
    ended = [t * HOUR for t, failed, _ in LIFE_TABLE for _ in range(failed)]
    censored = [t * HOUR for t, _, left in LIFE_TABLE for _ in range(left)]
    return History(rows, {"up": figures(ended, censored)})


HISTORIES = {
    "life table": life_table,
    "outages": logged,
    "outages, one open": lambda: logged(last_open=True),
    "failures": lambda: logged(instant=True),
    "changes": lambda: states(changes=True),
    "periods": lambda: states(changes=False),
    "hours": lives,
    "days": lambda: lives(DAY),
    "hours, all failed": lambda: lives(whole=True),
    "days, all failed": lambda: lives(DAY, whole=True),
    "hours, grouped": lambda: lives(grouped=True),
    "hours, late": lambda: lives(late=True),
    "days, late": lambda: lives(DAY, late=True),
    "repair minutes": lambda: lives(60, whole=True, sample="down"),
    # With as many failures as survivors, a flag that is read the wrong way round would pass.
    "hours, odd": lambda: lives(first=11),
    "days, odd": lambda: lives(DAY, first=11),
    "hours, late, odd": lambda: lives(late=True, first=11),
    "ages": ages,
    "inspections": inspected,
    "inspections, one by one": lambda: inspected(grouped=False),
}


def as_options(text):
    """A command line's options, as `loopbed.fit` takes them."""
    words, options = shlex.split(text), {}
    for name, value in zip(words[::2], words[1::2], strict=True):
        name = name.removeprefix("--").replace("-", "_")
        many = name in ("columns", "where", "ignore", "failed", "censored")
        options[name] = [*options.get(name, []), value] if many else value
    return options


@dataclass
class Style:
    history: History
    header: str
    pattern: str
    given: str
    advice: str

    def text(self):
        def line(number, row):
            def in_turn(found):
                choices = found[1].split("|")
                return choices[number % len(choices)]

            text = re.sub(r"\[([^][]*\|[^][]*)\]", in_turn, self.pattern)
            text = re.sub(r"<([^<>|]*)\|([^<>]*)>", lambda found: found[2 - row["yes"]], text)
            return text.format(**row, i=number + 1, k=1000 + (number + 3) * 7919 % 8999)

        lines = [self.header, *(line(*each) for each in enumerate(self.history.rows))]
        return "\n".join(lines).replace("\\t", "\t") + "\n"

    @property
    def options(self):
        return self.history.options | as_options(self.given)


def read_styles(folder):
    styles = []
    for path in sorted(Path(folder).glob("*.txt")):
        for block in path.read_text("utf-8").strip().split("\n\n"):
            name, *lines, pattern = (line for line in block.split("\n") if line[0] != "#")
            given, advice = (
                [line.removeprefix(key) for line in lines if line.startswith(key)]
                for key in ("given: ", "advice: ")
            )
            header = "\n".join(lines[len(given) + len(advice) :])
            styles.append(
                Style(HISTORIES[name](), header, pattern, " ".join(given), " ".join(advice))
            )
    return styles


def found(result):
    """What a result says, in the form of `History.right`."""
    samples = {"up": result.up, "down": result.down}
    return {
        name: (
            each.events,
            each.censored,
            *(f.distribution.mean for f in each.fits if f.dist == "exponential"),
        )
        for name, each in samples.items()
        if each.events or each.censored
    }


def with_more(options, text):
    more = as_options(text)
    lists = {k: [*options.get(k, []), *v] for k, v in more.items() if isinstance(v, list)}
    return options | more | lists


def offers(refusal):
    """The lines of options that a question advises."""
    return re.findall(r"(?m)^  (--.*)", str(refusal))


def outcome(options, is_right):
    """How table.csv fares: right, misread, asked (and a line is right) or to edit (none is).

    Each line must work when it is pasted.
    """
    try:
        return "right" if is_right(loopbed.fit("table.csv", **options)) else "misread"
    except loopbed.InputError as refusal:
        lines = offers(refusal)
    results = [loopbed.fit("table.csv", **with_more(options, line)) for line in lines]
    return "asked" if any(map(is_right, results)) else "to edit"


def holds(result, right):
    return found(result) == {name: pytest.approx(each, rel=1e-4) for name, each in right.items()}
