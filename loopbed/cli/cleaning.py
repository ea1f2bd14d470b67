"""`loopbed clean`."""

from __future__ import annotations

from pathlib import Path

from loopbed.cli.asking import confirm
from loopbed_core.errors import printable
from loopbed_drills.system_file import read_system
from loopbed_drills.systems.leftovers import clean


def clean_up(system: Path | None, yes: bool) -> None:
    line = ""
    for line in clean(read_system(system) if system else None, lambda text: confirm(text, yes)):
        print(printable(line), flush=True)
    if not line:
        print("nothing was left behind")
