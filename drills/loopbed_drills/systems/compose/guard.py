"""Stands before `docker` and `docker-compose` on the PATH of a copy's commands.

Variables alone do not keep a command in the copy: a script may source `.env`, and a Makefile may
name the user's file. So this sends Compose to the copy, and keeps Docker from the user's stack.
It runs for every such call, so it imports as little as it can.
"""

import json
import os
import re
import sys
from typing import Any, NoReturn

#: The options of Compose, before its verb, that take a value.
_WITH_VALUE = re.compile(
    "-[fpHc]|--(file|project-name|project-directory|env-file|profile|progress|ansi|parallel|host"
    "|context|log-level)"
)


def _refuse(copy: dict[str, Any], cause: str) -> NoReturn:
    """loopbed finds the file, and so does not take the failure for the system's."""
    with open(copy["refusal"], "w", encoding="utf-8") as file:
        file.write(cause)
    sys.exit(f"loopbed: {cause}")


def _for_the_copy(copy: dict[str, Any], words: list[str]) -> list[str]:
    files, kept, rest = [], [], list(words)
    while rest and rest[0].startswith("-"):
        option, equals, value = (word := rest.pop(0)).partition("=")
        if re.fullmatch("-[fp].+", word) and not equals:
            option, value = word[:2], word[2:]
        elif _WITH_VALUE.fullmatch(option) and not equals and rest:
            value = rest.pop(0)
        if option in ("-f", "--file"):
            files.append(value)
        elif option not in ("-p", "--project-name", "--project-directory"):
            kept += [word] if equals or not value else [word, value]
    files = files or [each for each in os.environ.get("COMPOSE_FILE", "").split(os.pathsep) if each]
    others = [each for each in files if os.path.realpath(each) not in copy["files"]]
    if files and others == files:  # another project altogether
        return words
    if others:
        _refuse(copy, f"a command adds {others[0]} to the project; list it under `compose`")
    return [*copy["options"], *kept, *rest]


def _check(copy: dict[str, Any], words: list[str]) -> None:
    # The words of what `run` or `exec` is to run may be anything, such as `-U postgres`.
    names = set(copy["names"]) - set(copy["common"] if {"run", "create"} & set(words[:2]) else ())
    for before, word in zip(["", *words], words, strict=False):
        for name in [] if before in ("-u", "--user", "-e", "--env") else re.split("[:=,]", word):
            if name in names or (name[:12] in copy["ids"] and name.isalnum()):
                advice = "use `docker compose exec SERVICE`, which finds the copy"
                _refuse(copy, f"a command gives Docker {name}, of your own stack; {advice}")
        if "exec" in words[:2] and re.fullmatch(rf"[0-9a-f]{{12,}}|{copy['project']}.*", word):
            return


def main(settings: str, program: str, *given: str) -> None:
    with open(settings, encoding="utf-8") as file:
        copy = json.load(file)
    words = list(given)
    if os.path.basename(program) != "docker":
        words = _for_the_copy(copy, words)
    elif "compose" in words[:3]:
        after = words.index("compose") + 1
        words[after:] = _for_the_copy(copy, words[after:])
    else:
        _check(copy, words)
    os.execv(program, [program, *words])


if __name__ == "__main__":
    main(*sys.argv[1:])
