"""Calls of `kubectl`, each of which names its context."""

from __future__ import annotations

import json
import os
import re
import subprocess
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from loopbed_core.errors import InfrastructureError, Invalid, hint, quoted
from loopbed_core.system.environment import OWNER
from loopbed_core.system.owner import owner_label
from loopbed_drills.secrets import Secrets
from loopbed_drills.words import find_program

#: As Kubernetes gives it in JSON.
Object = dict[str, Any]

_TO_ANSWER = 15
#: Its own log, and its warnings.
_CHATTER = re.compile(r"[IWE]\d{4} |Warning: ")
#: Of a file that it cannot read, and whose secrets are therefore not known.
_QUOTATION = re.compile(r" in '\{.*|(?<=unknown anchor) '.*|(?<=invalid map key).*| `.*` as a !!.*")


def kubeconfig() -> str:
    """The user's files, as they can be named from any folder."""
    given = os.environ.get("KUBECONFIG") or str(Path.home() / ".kube/config")
    return os.pathsep.join(os.path.abspath(each) for each in given.split(os.pathsep) if each)


@dataclass(frozen=True)
class Kubectl:
    """With no `context`, it has no cluster to reach."""

    context: str = ""
    namespace: str = ""
    secrets: Secrets = field(default_factory=Secrets, compare=False)
    config: str = field(default_factory=kubeconfig)

    def words(self, *arguments: str) -> list[str]:
        if not (program := find_program("kubectl", Path())):
            raise InfrastructureError("Kubernetes needs `kubectl`, which is not on the PATH")
        return [program, f"--context={self.context}", f"--namespace={self.namespace}", *arguments]

    @property
    def environment(self) -> dict[str, str]:
        return {"KUBECONFIG": self.config if self.context else os.devnull, OWNER: owner_label()}

    def start(self, *arguments: str) -> subprocess.Popen[str]:
        """In a session of its own, so that Ctrl-C does not cut it short."""
        return subprocess.Popen(
            self.words(*arguments),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            encoding="utf-8",
            errors="replace",
            env=os.environ | self.environment,
            start_new_session=True,
        )

    def failure(self, said: str) -> InfrastructureError:
        lines = [each for each in self.secrets.hide(said).splitlines() if not _CHATTER.match(each)]
        cause = _QUOTATION.sub("", " ".join(" ".join(lines).split()))
        return InfrastructureError(f"kubectl failed: {cause.removeprefix('error: ')[:600]}")

    def run(self, *arguments: str, given: object = None, timeout: float = _TO_ANSWER) -> str:
        """`given` is its input, as JSON."""
        with self.start(*arguments) as process:
            try:
                output, said = process.communicate(json.dumps(given) if given else "", timeout)
            except subprocess.TimeoutExpired:
                process.kill()
                raise self.failure(f"`{arguments[0]}` got no answer in {timeout:g} s") from None
        if process.returncode:
            raise self.failure(said or output)
        return output

    def items(self, *arguments: str) -> list[Object]:
        return list(json.loads(self.run("get", *arguments, "--output=json"))["items"])

    def create(self, *objects: Object, dry_run: bool = False) -> None:
        """Unlike `apply`, it never changes an object that exists."""
        listed = {"apiVersion": "v1", "kind": "List", "items": objects}
        mode = f"--dry-run={'server' if dry_run else 'none'}"
        self.run("create", mode, "--filename=-", given=listed, timeout=_TO_ANSWER + len(objects))

    def context_keys(self) -> Mapping[str, str]:
        """The names of the context's cluster and user."""
        view = json.loads(self.run("config", "view", "--output=json"))
        known = {each["name"]: each["context"] for each in view.get("contexts") or []}
        if self.context not in known:
            advice = hint(self.context, known) if known else "it has none"
            raise Invalid(f"your kubeconfig has no context {quoted(self.context)}; {advice}")
        return dict(known[self.context])
