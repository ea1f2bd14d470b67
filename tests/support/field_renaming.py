"""The reference tables in other words, and a user who knows them and follows a refusal's advice."""

import csv
import json
import re
import shlex
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import pytest
import yaml

import loopbed
from field_styles import as_options, found
from loopbed_analysis.field.words.values import word
from support import ROOT

FOLDER = ROOT / "tests/reference/field"
CASES = json.loads((FOLDER / "cases.json").read_text())
_OTHERS = yaml.safe_load((FOLDER / "other-words.yaml").read_text())
_OPTION = r"--[a-z-]+ (?:'[^']*'|[^\s;]*[^\s;,)])"
_ENDED = {"Failed", "Bearing", "Seal", "Winding", "Left", "Interval", "DOWN", "Down", "RESOLVED"}
_MARKS = {"event", "censored", "state"}


@cache
def _reading(file, *arguments):
    """The shape and roles of a reference table, whose figures another test holds."""
    result = loopbed.fit(FOLDER / file, **as_options(shlex.join(arguments)))
    return result.shape, result.columns


@dataclass
class Renamed:
    case: dict
    old: list[list[str]]
    rows: list[list[str]]
    options: dict

    def write(self):
        with Path("table.csv").open("w", newline="") as file:
            csv.writer(file).writerows(self.rows)

    def is_right(self, result):
        expect = self.case["expect"]
        if "note" in expect:
            return any(expect["note"] in note for note in result.notes)
        right = {name: each.values() for name, each in expect.items() if name in ("up", "down")}
        return found(result) == {
            name: pytest.approx(tuple(each), rel=1e-5) for name, each in right.items()
        }

    def facts(self):
        """What its keeper knows: the shape, the roles, and the values of each fate."""
        shape, columns = _reading(self.case["file"], *self.case["args"])
        new = dict(zip(self.old[0], self.rows[0], strict=True))
        roles = {r: "+".join(new[part] for part in c.split("+")) for r, c in columns.items()}
        fates = {"--failed": set(), "--censored": set()}
        for role in _MARKS & set(columns):
            at = self.old[0].index(columns[role])
            pairs = {(a[at], b[at]) for a, b in zip(self.old[1:], self.rows[1:], strict=True)}
            ended = _ENDED | {max(pairs)[0] if role == "event" else min(pairs)[0]} & set("012")
            for before, after in pairs:
                fates["--failed" if before in ended else "--censored"].add(word(after))
            if role == "state" and not any(after in ("1", "true") for _, after in pairs):
                roles["event"] = roles[role]
        if shape == "outages" and (length := roles.get("repair") or roles.get("duration")):
            roles |= {"repair": length, "duration": length}
        return shape, roles, fates


def renamed(case, rng):
    """Most of its names and words are changed, each to one of the others."""

    def changes(entry, kind):
        new = {}
        for old, others in entry[kind].items():
            if rng.random() < 0.7:
                other = rng.choice(others.split("|")).strip()
                parts = other.split("/") if "/" in old else [other]
                new |= dict(zip(old.split("/"), parts, strict=True))
        return new

    [entry] = [each for each in _OTHERS if Path(case["file"]).stem in each["files"]]
    with (FOLDER / case["file"]).open(newline="") as file:
        old, *body = csv.reader(file)
    names, words = changes(entry, "columns") | changes(entry, "pairs"), changes(entry, "words")
    header = [names.get(name.lower(), name) for name in old]
    if len(set(map(str.lower, header))) < len(header):
        return renamed(case, rng)
    text = shlex.join(case["args"])
    for before, after in zip(old, header, strict=True):
        text = re.sub(rf"(\w+)={re.escape(before)}\b", rf"'\1={after}'", text)
    rows = [[words.get(cell, cell) for cell in row] for row in body]
    return Renamed(case, [old, *body], [header, *rows], as_options(text))


def _if_true(advice, table):
    """A piece of advice with its blanks filled in; None if the user knows that it does not hold."""
    (shape, roles, fates), words, taken = table.facts(), shlex.split(advice), []
    used = {part for name in roles.values() for part in name.split("+")}
    for option, value in zip(words[::2], words[1::2], strict=True):
        if option == "--columns":
            for role, _, name in (pair.partition("=") for pair in re.split(r",(?=\w+=)", value)):
                with_values = role in _MARKS and any(each in words for each in fates)
                true = next(
                    (roles[r] for r in (_MARKS if with_values else [role]) if r in roles), ""
                )
                if not true or name not in (true, "NAME", "…"):
                    return None
                taken += [option, f"{role}={true}"]
        elif fates.get(option) and (value == "VALUES" or set(value.split(",")) <= fates[option]):
            taken += [option, ",".join(sorted(fates[option]))]
        elif (option, value) == ("--shape", shape) or (
            option == "--ignore" and not used & {value, *value.split(",")}
        ):
            taken += [option, value]
        else:
            return None
    return shlex.join(taken)


def outcomes(table, options, taken=()):
    """How each run of true advice ends: right, misread, or stuck."""
    try:
        result = loopbed.fit("table.csv", **options)
    except loopbed.InputError as refusal:
        text = str(refusal).replace(" with --failed", " --failed")
        if "exit" in table.case["expect"]:
            yield "right", taken, text
            return
        offered = (_if_true(each, table) for each in re.findall(rf"{_OPTION}(?: {_OPTION})*", text))
        ways = sorted(set(offered) - {None, *taken})
        if not ways:
            yield "stuck", taken, text
        for advice in ways:
            more = {
                name: [*options.get(name, []), *value] if isinstance(value, list) else value
                for name, value in as_options(advice).items()
            }
            yield from outcomes(table, options | more, (*taken, advice))
    else:
        yield "right" if table.is_right(result) else "misread", taken, result.notes[0]
