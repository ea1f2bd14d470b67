"""Helper pods, which send signals and cut links from a node: inside a pod, neither can be done."""

from __future__ import annotations

import contextlib
import re
import shlex
import subprocess
import threading
from collections.abc import Callable, Collection, Iterable
from pathlib import Path

from loopbed_core.errors import InfrastructureError
from loopbed_drills.systems.kubernetes.isolation import ROLE
from loopbed_drills.systems.kubernetes.kubectl import Kubectl, Object
from loopbed_drills.systems.kubernetes.pods import Pod

#: As `ip` lists a route to every address.
EVERYONE = "default"
_TO_ANSWER = 15


def own_pod(name: str, role: str, container: Object, **spec: object) -> Object:
    small = {"requests": {"cpu": "10m", "memory": "16Mi"}}
    own = {"name": role, "imagePullPolicy": "IfNotPresent", "resources": small} | container
    usual = {"restartPolicy": "Never", "automountServiceAccountToken": False, "containers": [own]}
    metadata = {"name": name, "labels": {ROLE: role}}
    return {"apiVersion": "v1", "kind": "Pod", "metadata": metadata, "spec": usual | spec}


def helper_pod(name: str, image: str, node: str) -> Object:
    # In a pod's command, $$ stands for $.
    script = Path(__file__).with_name("helper.sh").read_text().replace("$", "$$")
    container = {"image": image, "command": ["sh", "-c", script], "stdin": True, "stdinOnce": True}
    container["securityContext"] = {"privileged": True}
    anywhere = [{"operator": "Exists"}]
    return own_pod(name, "helper", container, nodeName=node, hostPID=True, tolerations=anywhere)


def _any_of(containers: Iterable[str]) -> str:
    """A pattern for their control groups. A wrong one could match every process of the node."""
    assert containers
    assert all(re.fullmatch("[0-9a-f]{32,}", each) for each in containers)
    return r"\|".join(containers)


class Helpers:
    def __init__(self, kubectl: Kubectl, image: str, start: Callable[[Object], None]) -> None:
        """`start` makes a pod, and waits until it runs."""
        self._kubectl, self._image, self._start = kubectl, image, start
        #: By node.
        self._attached: dict[str, subprocess.Popen[str]] = {}

    def _ask(self, node: str, *words: str) -> list[str]:
        process, lines = self._attached[node], list[str]()
        assert process.stdin
        assert process.stdout
        (timer := threading.Timer(_TO_ANSWER, process.kill)).start()
        try:
            with contextlib.suppress(OSError):
                print(shlex.join(words), file=process.stdin, flush=True)
            for line in map(str.strip, process.stdout):
                if line == "end 0":
                    return lines
                if line.startswith("end "):
                    cause = " ".join(lines)
                    raise InfrastructureError(f"`{words[0]}` failed on the node {node}: {cause}")
                lines.append(line)
        finally:
            timer.cancel()
        raise self._lost(node)

    def _lost(self, node: str) -> InfrastructureError:
        stderr = self._attached[node].stderr
        cause = f": {self._kubectl.failure(said)}" if (said := stderr and stderr.read()) else ""
        return InfrastructureError(f"the helper pod on the node {node} is gone{cause}")

    def beside(self, pod: Pod) -> str:
        """Its node, which has a helper from now on."""
        if (node := pod.spec["nodeName"]) not in self._attached:
            name = f"loopbed-helper-{len(self._attached) + 1}"
            self._start(helper_pod(name, self._image, node))
            attach = "attach", "--stdin", "--quiet", "--container=helper", name
            self._attached[node] = self._kubectl.start(*attach)
            self._ask(node, "sleep", "0.5")  # output that comes while it attaches may be dropped
        return str(node)

    def signal(self, how: str, pods: Collection[Pod]) -> dict[str, set[str]]:
        """`how` is `freeze` or `crash`. Returns the processes that it reached, by node."""
        by_node: dict[str, list[str]] = {}
        for pod in pods:
            by_node.setdefault(self.beside(pod), []).extend(pod.running)
        return {n: set(self._ask(n, how, _any_of(own))[0].split()) for n, own in by_node.items()}

    def states(self, pod: Pod) -> dict[str, str]:
        """By process of the containers that it had then: its state, as a letter."""
        lines = self._ask(self.beside(pod), "states", _any_of(pod.running))
        return {words[0]: words[1] for words in map(str.split, lines) if len(words) > 1}

    def _in_network(self, what: str, pod: Pod, *arguments: str) -> list[str]:
        if pod.spec.get("hostNetwork") or not pod.addresses:
            raise InfrastructureError(f"the pod {pod.name} has no network of its own to cut")
        group = "pod" + pod.uid.replace("-", "[-_]")
        return self._ask(self.beside(pod), what, group, pod.addresses[0], *arguments)

    def block(self, pod: Pod, others: Iterable[Pod] | None) -> None:
        """With no `others`, from everyone."""
        for address in (
            pod.addresses if others is None else (a for o in others for a in o.addresses)
        ):
            family = "-6" if ":" in address else "-4"
            self._in_network("block", pod, family, EVERYONE if others is None else address)

    def blocked(self, pod: Pod) -> set[str]:
        return {line.split()[0] for line in self._in_network("blocked", pod) if " dev lo" in line}

    def tell_all(self, what: str) -> None:
        for node in self._attached:
            self._ask(node, what)

    def check(self) -> None:
        for node, process in self._attached.items():
            if process.poll() is not None:
                raise self._lost(node)

    def close(self) -> None:
        """Each undoes its faults, and ends."""
        for process in self._attached.values():
            with contextlib.suppress(subprocess.TimeoutExpired, OSError):
                process.communicate(timeout=0.3)
            process.kill()
            process.wait()
