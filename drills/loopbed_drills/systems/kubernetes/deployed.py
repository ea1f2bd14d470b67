"""One copy in its namespace: brings it up, tells how it is, and removes it."""

from __future__ import annotations

import contextlib
import json
import os
import re
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path

from loopbed_core.errors import InfrastructureError
from loopbed_core.system.children import Child, last_lines
from loopbed_core.system.files import writing
from loopbed_core.units import format_duration
from loopbed_drills.system_file import SystemFile
from loopbed_drills.systems.base import System
from loopbed_drills.systems.journal import UndoJournal
from loopbed_drills.systems.kubernetes import isolation, namespaces, relay
from loopbed_drills.systems.kubernetes.kubectl import Kubectl, Object
from loopbed_drills.systems.kubernetes.manifests import Manifests, secrets_of
from loopbed_drills.systems.kubernetes.pods import Pod, Pods
from loopbed_drills.systems.logs import Line, bounded, stamped_lines
from loopbed_drills.systems.variables import new_name

#: For so long pods may be warned about, beyond what their probes allow.
_TO_BE_READY = 30
_MOST_LOG_BYTES = 2**20


def kubectl_of(file: SystemFile, namespace: str = "") -> Kubectl:
    assert file.kubernetes
    return Kubectl(file.kubernetes.context, namespace, file.secrets)


def manifests_of(file: SystemFile) -> Manifests:
    assert file.kubernetes
    with file.at("kubernetes", "manifests"):
        return Manifests(file.paths(file.kubernetes.manifests), file.secrets)


class Deployed(System):
    mends_itself = True

    def __init__(
        self,
        file: SystemFile,
        logs: Path | None,
        patience: float,
        journals: list[UndoJournal],
        named: Sequence[str] = (),
        parts: Sequence[str] = (),
        manifests: Manifests | None = None,
    ) -> None:
        """`named` are those of the `parts` that will be broken."""
        assert file.kubernetes
        self.image, self.manifests = file.kubernetes.image, manifests or manifests_of(file)
        super().__init__(file, logs, patience, journals)
        self.named, self.parts = named, parts
        self.kubectl = kubectl_of(file, new_name())
        self._config = self.scratch.path / "kubeconfig"
        self.variables["NAMESPACE"] = self.kubectl.namespace
        self.variables["KUBECONFIG"] = os.pathsep.join([str(self._config), self.kubectl.config])
        self.closing = contextlib.ExitStack()
        self._tunnel: Child | None = None
        self._known_secrets: set[str] = set()

    @cached_property
    def pods(self) -> Pods:
        own = Pods(self.kubectl, self.manifests.workloads)
        return self.closing.enter_context(contextlib.closing(own))

    def shared(self) -> list[str]:
        return isolation.shared(self.manifests)

    def prepare(self) -> None:
        """The user's commands get a context of their own, which leads to the copy."""
        name = self.kubectl.namespace
        context = {"name": name, "context": {**self.kubectl.context_keys(), "namespace": name}}
        namespaces.check_access(self.kubectl)
        with writing(self._config):
            self._config.write_text(json.dumps({"current-context": name, "contexts": [context]}))
            self.closing.callback(self._remove)
            labels = isolation.namespace_labels(self.manifests)
            namespaces.create(self.kubectl, labels, self.scratch.path)
        self._await(self._lacks_account)

    def _lacks_account(self) -> list[str]:
        """No pod can be made before it."""
        return [] if self.kubectl.items("serviceaccounts") else ["the default service account"]

    def _warnings(self) -> list[tuple[str, str]]:
        """The latest first, each with its reason."""
        events = self.kubectl.items("events", "--field-selector=type=Warning")
        events.sort(key=lambda each: each.get("lastTimestamp") or "", reverse=True)
        return [(e["reason"], f"{e['involvedObject']['name']}: {e['message']}") for e in events]

    def _why_hopeless(self, warnings: list[tuple[str, str]]) -> Iterator[str]:
        for pod in (each for each in self.pods if each.why_hopeless):
            is_ours = isolation.ROLE in pod.metadata.get("labels", {})
            advice = "; name an image of busybox in `kubernetes.image`" * is_ours
            yield f"the pod {pod.name} cannot run: {pod.why_hopeless}{advice}"
        for reason, text in warnings:
            if reason == "FailedCreate" and re.search("violates|denied|is invalid", text):
                yield text

    def _await(self, lacking: Callable[[], list[str]]) -> None:
        """While nothing is warned about, as when an image is pulled, it may take the `startup`."""
        began, looked, warnings = time.monotonic(), 0.0, []
        allowed = max(each.time_to_be_ready for each in self.manifests.workloads.values())
        least = self.file.startup or max(_TO_BE_READY, self.file.patience or 0) + allowed
        while left := lacking():
            if (waited := time.monotonic() - began) > looked + 4:
                looked, warnings = waited, self._warnings()
            cause = next(self._why_hopeless(warnings), "")
            if not cause and waited > (least if warnings else max(least, self.startup)):
                cause = f"{', '.join(left)} did not get ready in {format_duration(waited, 2)}"
                crashes = (f"{p.name}: {crash}" for p in self.pods if (crash := p.last_crash()))
                signs = [*crashes, *(text.strip() for _, text in warnings)]
                cause += "".join(f" ({text})" for text in signs[:1])
                cause += "; if it needs longer, give the system file a `startup`"
            if cause:
                lines = self.last_lines()  # first, since that learns new secrets
                said = [self.file.secrets.hide(cause), *lines]
                raise InfrastructureError("the system did not come up: " + "\n  ".join(said))
            self.sleep(0.1)

    def await_pod(self, name: str) -> None:
        self._await(lambda: [] if any(p.name == name and p.running for p in self.pods) else [name])

    def _address(self, service: str, made: list[Object]) -> str:
        """A headless Service gets a twin that has an address."""
        [spec] = (each["spec"] for each in made if each["metadata"]["name"] == service)
        if spec["clusterIP"] != "None":
            return str(spec["clusterIP"])
        twin = {"apiVersion": "v1", "kind": "Service", "metadata": {"generateName": "loopbed-"}}
        own = {key: value for key, value in spec.items() if not key.startswith("clusterIP")}
        asked = "create", "--filename=-", "--output=jsonpath={.spec.clusterIP}"
        return self.kubectl.run(*asked, given=twin | {"spec": own})

    def _open_ports(self) -> None:
        made, ports = self.kubectl.items("services"), map(self.manifests.port_for, self.ports)
        targets = [(self._address(service, made), port) for service, port in ports]
        self.kubectl.create(relay.relay_pod(self.image, targets))
        self.await_pod(relay.NAME)
        forward = "port-forward", "--address=127.0.0.1", f"pod/{relay.NAME}"
        words = self.kubectl.words(*forward, *(f":{port}" for port in relay.PORTS))
        log = self.scratch.path / "port-forward"
        tunnel = self._tunnel = self.spawn("kubectl port-forward", words, log, {})

        def lacking() -> list[str]:
            self.check()
            return [tunnel.name] * (len(relay.forwarded(tunnel.output())) < len(relay.PORTS))

        self._await(lacking)
        self.closing.callback(relay.Relay(self.ports, relay.forwarded(tunnel.output())).close)

    def _namespaced_kinds(self) -> list[str]:
        if not isolation.has_other_kinds(self.manifests):
            return []
        listed = self.kubectl.run("api-resources", "--namespaced", "--no-headers")
        return [line.split()[-1] for line in listed.splitlines()]

    def _learn_secrets(self) -> None:
        """`setup`, a Job or an operator may have made some."""
        with contextlib.suppress(InfrastructureError):
            for each in self.kubectl.items("secrets"):
                if (version := each["metadata"]["resourceVersion"]) not in self._known_secrets:
                    self.file.secrets.add(secrets_of(each))
                    self._known_secrets.add(version)

    def start(self) -> None:
        self._learn_secrets()
        own = isolation.copies(self.manifests, self.kubectl.namespace, self._namespaced_kinds())
        self.kubectl.create(*own)
        if self.ports:
            self._open_ports()
        self._await(self.unhealthy)

    def check(self) -> None:
        self.pods.check()
        if self._tunnel and not self._tunnel.alive:
            raise InfrastructureError(self._tunnel.last_words(1))
        relays = (pod for pod in self.pods if pod.name == relay.NAME and not pod.is_going)
        if self._tunnel and not any(pod.running for pod in relays):
            raise InfrastructureError(f"the pod {relay.NAME}, which carries the probes, is gone")

    def names(self, member: str) -> list[str]:
        return [pod.name for pod in self.pods_of(self.file.parts(member))]

    def pods_of(self, parts: Collection[str]) -> list[Pod]:
        return [pod for part in parts for pod in self.pods.of(part)]

    def went_with_member(self, fault: str, member: str) -> bool:
        is_inside = re.search(
            r"kubectl\s.*\bexec\b", " ".join(self.file.commands[fault].mend.written)
        )
        return bool(is_inside) and all(pod.name != member for pod in self.pods)

    def unhealthy(self) -> list[str]:
        workloads = self.manifests.workloads.items()
        return [name for name, each in workloads if not self.pods.is_whole(each)]

    def time_to_be_healthy(self) -> float:
        return max(each.time_to_roll for each in self.manifests.workloads.values())

    def _lines(self, *which: str) -> dict[str, list[bytes]]:
        """By part. Each line begins with its time."""
        self._learn_secrets()
        parts = {pod.name: part for part in self.parts for pod in self.pods.of(part)}
        found: dict[str, list[bytes]] = {}
        options = "--all-containers", "--prefix", "--timestamps", "--ignore-errors"
        chosen = f"--selector=!{isolation.ROLE}", f"--limit-bytes={_MOST_LOG_BYTES}", *which
        with contextlib.suppress(InfrastructureError):
            text = self.kubectl.run("logs", *options, *chosen, timeout=4)
            for pod, line in re.findall(r"(?m)^\[pod/([^/]+)/[^]]+\] (.*\n)", text):
                found.setdefault(parts.get(pod, pod), []).append(line.encode())
        return found

    def logged(self, since: float, until: float) -> Iterator[Line]:
        start = datetime.fromtimestamp(since, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
        for part, lines in self._lines(f"--since-time={start}", "--tail=-1").items():
            own = stamped_lines(part, lines)
            yield from bounded(line for line in own if since <= line.time < until)

    def last_lines(self) -> list[str]:
        said = {
            part: "\n".join(line.text for line in stamped_lines(part, lines))
            for part, lines in self._lines("--tail=20").items()
        }
        return [f"{p}: {last_lines(self.file.secrets.hide(text), 2)}" for p, text in said.items()]

    def _keep_logs(self) -> None:
        for part, lines in self._lines("--tail=20000").items():
            with writing(self.scratch.logs), self.log(part).open("ab") as file:
                file.writelines(lines)

    def _remove(self) -> None:
        """The run waits for all of its namespaces at its end."""
        with contextlib.suppress(InfrastructureError):
            self._keep_logs()
        namespaces.begin_removal(self.kubectl)

    def stop(self) -> None:
        self.closing.close()
