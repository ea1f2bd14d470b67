"""Refuses a command that plainly reaches the user's own stack. The guard sees to the others."""

from __future__ import annotations

import re
import shlex
from collections.abc import Sequence

from loopbed_core.errors import Invalid, quoted
from loopbed_drills.config.checks import commands_of
from loopbed_drills.system_file import SystemFile
from loopbed_drills.systems.compose.layout import Layout
from loopbed_drills.systems.variables import STAND_IN, stand_ins
from loopbed_drills.words import scripts_among

#: A call of Compose, up to the end of its line or of its part of one.
_COMPOSE = re.compile(r"\bdocker[ -]compose\b(?!\.)[^;|&)`\n]*")
_DOCKER = re.compile(r"\b(docker|podman)\s")
#: Such a call has neither the copy's variables nor its guard.
_UNGUARDED = re.compile(r"\bsudo\s+(-\S+\s+)*docker[ -]compose\b|/docker[ -]compose\s+-(-?[fp])")


def _named_in(text: str, names: set[str]) -> str | None:
    words = re.findall(r"(?<![\w./=-])[\w.-]+(?![\w/=-])|(?<=name=)[\w.-]+", text)
    return next((word for word in words if word in names), None)


def _check_command(words: Sequence[str], file: SystemFile, layout: Layout) -> None:
    text = "\n".join([" ".join(words), *scripts_among(words, file.folder)])
    if found := _UNGUARDED.search(text):
        advice = "call it by its bare name, with no sudo, and it finds the copy"
        raise Invalid(f"{quoted(found[0])} would reach your own stack; {advice}")
    # A name such as `postgres` is the user's container only where Docker is asked for it.
    name = _named_in(shlex.join(words), layout.fixed_names - layout.common_words)
    if _DOCKER.search(rest := _COMPOSE.sub("", text)):
        services = "|".join(map(re.escape, layout.services))
        usual = re.findall(rf"(?<![\w${{}}.-])[\w-]+[-_](?:{services})[-_]\d+\b", rest)
        theirs = layout.fixed_names | {each for each in usual if STAND_IN not in each}
        name = name or _named_in(rest, theirs)
    if name:
        cause = f"holds {quoted(name)}, which names a part of your own stack and not of the copy"
        raise Invalid(f"{cause}; use `docker compose exec SERVICE`, which finds the copy")


def check_commands(file: SystemFile, layout: Layout, members: Sequence[str]) -> None:
    for each in commands_of(file):
        for member in members if each.per_member else [""]:
            with file.at(*each.path):
                words = each.command.words(each.variables(file, stand_ins(file), member))
                _check_command(words, file, layout)
