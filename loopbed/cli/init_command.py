"""`loopbed init`: the two files that drills need, from a project or from an example."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from loopbed_analysis.showing.console import console, say
from loopbed_core.errors import InputError, hint, quoted
from loopbed_core.system.files import writing
from loopbed_core.system.package_data import shipped_file
from loopbed_core.units import listed

SCENARIO, SYSTEM = "service.yaml", "system.yaml"


def _refuse_if_there(names: Sequence[str]) -> None:
    if there := [name for name in names if os.path.lexists(name)]:
        raise InputError(f"init overwrites nothing, and this folder has {listed(there)} already")


def _write(files: Mapping[str, bytes]) -> None:
    _refuse_if_there(list(files))
    for name, content in files.items():
        with writing(Path(name)), open(name, "xb") as file:
            file.write(content)
            if content.startswith(b"#!"):
                os.chmod(name, 0o755)
    say(console(), f"Wrote {listed(list(files))}.")


def _example(name: str) -> dict[str, bytes]:
    known = {path.name: path for path in sorted(shipped_file("examples/drills").glob("*/"))}
    if name not in known:
        raise InputError(f"--example: there is no example {quoted(name)}; {hint(name, known)}")
    files = {path.name: path.read_bytes() for path in known[name].iterdir() if path.is_file()}
    [scenario] = (each for each in files if b"\nmodel: service" in files[each])
    return {SCENARIO: files.pop(scenario), SYSTEM: files.pop(SYSTEM), **dict(sorted(files.items()))}


def _from_project(files: Sequence[Path]) -> str:
    """Returns the scenario's name. The usual one is often that of a manifest."""
    from loopbed_drills.config.drafting.draft import draft
    from loopbed_drills.systems.kubernetes.manifests import is_manifest

    scenario = "scenario.yaml" if is_manifest(Path(SCENARIO)) else SCENARIO
    _refuse_if_there([scenario, SYSTEM])
    made, out = draft(files), console()
    _write({scenario: made.scenario.encode(), SYSTEM: made.system.encode()})
    parts = {
        "Guessed, with a comment in the files on each guess:": made.guesses,
        "Left out:": made.left_out,
        "Stop your own copy first, since the drilled one would clash with it:": made.clashes,
        "A run will ask first, since a copy cannot have its own of these:": made.shared,
        "Before you run it:": made.edits,
    }
    for title, lines in parts.items():
        if lines:
            say(out, title, "bold")
        for line in lines:
            say(out, f"  - {line}", hang=4)
    return scenario


def initialise(files: Sequence[Path], example: str | None) -> None:
    scenario = SCENARIO
    if example is None:
        scenario = _from_project(files)
    elif files:
        raise InputError("give files or --example, not both")
    else:
        _write(_example(example))
    say(console(), f"Next: loopbed run {scenario} --system {SYSTEM}", "bold")
