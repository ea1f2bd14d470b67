"""The reference tables in other words."""

import csv
import json
import re
import shlex
from dataclasses import dataclass
from pathlib import Path

import pytest
import yaml

from field_styles import as_options, found
from field_unnamed import EXTRAS, WORDS
from support import ROOT

FOLDER = ROOT / "tests/reference/field"
CASES = json.loads((FOLDER / "cases.json").read_text())
_OTHERS = yaml.safe_load((FOLDER / "other-words.yaml").read_text())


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
        if "exit" in expect:
            return False
        if "note" in expect:
            return any(expect["note"] in note for note in result.notes)
        right = {name: each.values() for name, each in expect.items() if name in ("up", "down")}
        return found(result) == {
            name: pytest.approx(tuple(each), rel=1e-5) for name, each in right.items()
        }


def renamed(case, rng):
    """Most of its names and words are changed, each to one of the others, and columns added."""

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
    for name in rng.sample(WORDS, rng.choice([0, 0, 1, 2])):
        pattern = rng.choice(EXTRAS)
        header.append(name)
        for i, row in enumerate(rows, 1):
            cell = rng.choice(pattern.strip("[]").split("|"))
            row.append(cell.format(i=i, k=rng.randrange(1000, 9999)))
    return Renamed(case, [old, *body], [header, *rows], as_options(text))
