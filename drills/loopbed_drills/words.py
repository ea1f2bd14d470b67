"""Commands and their variables. A command is split first, so a value never becomes two words."""

from __future__ import annotations

import contextlib
import os
import re
import shlex
import shutil
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

from loopbed_core.errors import Invalid, quoted
from loopbed_core.system.children import split_command
from loopbed_drills import urls

Variables = Mapping[str, str]

_NAME = "[A-Za-z_][A-Za-z0-9_]*"
_VARIABLE = re.compile(rf"(\$?)\$(?:({_NAME})|\{{({_NAME})\}})")
_LONGEST_SCRIPT = 65_536
_SHELLS = ("sh", "bash", "dash", "ksh", "zsh")


def variable_for(kind: str, name: str) -> str:
    """The port `db-a` is PORT_DB_A."""
    return f"{kind}_" + re.sub("[^A-Z0-9]", "_", name.upper())


def variables_in(text: str) -> set[str]:
    return {each[2] or each[3] for each in _VARIABLE.finditer(text)}


def _advice(name: str, variables: Variables) -> str:
    for prefix, source in ("PORT", "`ports` gives"), ("HOST", "members and processes give"):
        if name.startswith(prefix):
            known = ", ".join(f"${each}" for each in variables if each.startswith(f"{prefix}_"))
            return f"; {source} {known or 'none'}"
    return ""


def expand(
    text: str, variables: Variables, *, script: bool = False, escape: Callable[[str], str] = str
) -> str:
    """`$NAME` and `${NAME}` from these or the environment; `$$NAME` gives `$NAME`.

    In a shell's `script`, the shell is left to expand its own variables, and any value that it
    might otherwise take for code.
    """

    def value(found: re.Match[str]) -> str:
        if found[1]:
            return found[0][1:]
        name = found[2] or found[3]
        if script and re.search(rf"\b{name}=|\b(for|read)\s+(-r\s+)?{name}\b", text):
            return found[0]
        if (known := variables.get(name, os.environ.get(name))) is None:
            raise Invalid(f"the variable ${name} is not set{_advice(name, variables)}")
        return found[0] if script and shlex.quote(known) != known else escape(known)

    return _VARIABLE.sub(value, text)


def expand_url(written: str, variables: Variables) -> str:
    """A variable in the login or in a parameter is escaped, so that its value arrives as it is."""

    def with_escapes(text: str) -> str:
        return expand(text, variables, escape=lambda value: quote(os.fsencode(value), safe=":"))

    login = urls.login_of(written) or slice(0, 0)
    rest, *parameters = re.split(r"((?<=[?&])[\w.-]+=[^&#]*)", written[login.stop :])
    url = written[: login.start] + urls.escaped(with_escapes(written[login]))
    url += expand(rest, variables)
    for index, each in enumerate(parameters):
        url += expand(each, variables) if index % 2 else with_escapes(each)
    # The whole URL may have come from a variable.
    if not login.stop and (found := urls.login_of(url)):
        return url[: found.start] + urls.escaped(url[found]) + url[found.stop :]
    return url


def fill_known(text: str, variables: Variables) -> str:
    """As `expand`, but a variable that is not set stays."""
    return expand(
        text, {name: f"${name}" for name in variables_in(text)} | {**os.environ, **variables}
    )


def find_program(name: str, folder: Path, path: str = "") -> str | None:
    """On the PATH, or else beside our own Python or among the system's daemons."""
    if os.sep in name:
        return shutil.which(str(folder / name))
    places = [
        *filter(None, [path]),
        *os.get_exec_path(),
        str(Path(sys.executable).parent),
        "/usr/sbin",
    ]
    found = shutil.which(name, path=os.pathsep.join(places))
    return found and os.path.abspath(found)


def scripts_among(words: Iterable[str], folder: Path) -> Iterator[str]:
    """The text of the scripts that these words name, without their comments."""
    for path in (folder / word for word in words):
        with contextlib.suppress(OSError, ValueError):
            if path.is_file() and path.stat().st_size < _LONGEST_SCRIPT:
                text = path.read_text(errors="replace")
                if text.startswith("#!") or path.suffix == ".sh":
                    yield re.sub(r"(?m)^\s*#.*", "", text).replace("\\\n", " ")


@dataclass(frozen=True)
class Command:
    written: tuple[str, ...]

    @classmethod
    def parse(cls, value: object) -> Command:
        if isinstance(value, list) and not any(isinstance(w, dict | list | None) for w in value):
            words = [str(word) for word in value]
        elif isinstance(value, str):
            try:
                words = split_command(value)
            except ValueError as error:
                raise Invalid(f"{str(error).lower()} in {_shown(value)}") from None
            if operator := re.search(r"\s(&&|\|\|?|;|2?>>?|2>&1|<|&)(\s|$)", _unquoted(value)):
                advice = "use sh -c '...', or a script"
                raise Invalid(f"no shell runs this, so {operator[1]} would be a word; {advice}")
        else:
            advice = "; put it in quotes if it holds a colon" if isinstance(value, dict) else ""
            raise Invalid(f"expected a command, got {_shown(value)}{advice}")
        if not words or any("\0" in word for word in words):
            raise Invalid(f"expected a command, got {_shown(value)}")
        return cls(tuple(words))

    def words(self, variables: Variables) -> list[str]:
        return [
            expand(word, variables, script=self._is_script(index))
            for index, word in enumerate(self.written)
        ]

    def uses(self, variable: str) -> bool:
        return any(variable in variables_in(word) for word in self.written)

    def _is_script(self, index: int) -> bool:
        if index < 2 or not re.fullmatch("-[a-z]*c", self.written[index - 1]):
            return False
        return os.path.basename(self.written[0]) in _SHELLS

    def resolved(self, variables: Variables, folder: Path) -> list[str]:
        program, *arguments = self.words(variables)
        return [find_program(program, folder, variables.get("PATH", "")) or program, *arguments]


def _shown(value: object) -> str:
    if isinstance(value, dict):  # it may hold a password under any name
        return quoted(dict.fromkeys(value, "..."))
    return quoted(value)


def _unquoted(text: str) -> str:
    return re.sub(r"""\\.|'[^']*'|"(\\.|[^"\\])*\"""", "_", text)
