"""The pods of a copy, kept up to date by a watch, and which part each of them is."""

from __future__ import annotations

import json
import re
import subprocess
import threading
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from loopbed_core.errors import InfrastructureError
from loopbed_drills.systems.kubernetes.kubectl import Kubectl, Object
from loopbed_drills.systems.kubernetes.manifests import Workload

#: No waiting mends these.
_HOPELESS = re.compile(r".*Image.*|CreateContainerConfigError")
_CRASHES = 3


@dataclass(frozen=True)
class Pod:
    metadata: Object
    spec: Object
    status: Object

    @classmethod
    def of(cls, given: Object) -> Pod:
        return cls(given["metadata"], given["spec"], given["status"])

    @property
    def name(self) -> str:
        return str(self.metadata["name"])

    @property
    def uid(self) -> str:
        return str(self.metadata["uid"])

    @property
    def revision(self) -> str:
        labels = self.metadata.get("labels", {})
        return str(labels.get("pod-template-hash") or labels.get("controller-revision-hash"))

    @property
    def workload(self) -> str:
        for owner in self.metadata.get("ownerReferences", []):
            if owner["kind"] in ("ReplicaSet", "StatefulSet"):
                return str(owner["name"]).removesuffix(f"-{self.revision}")
        return ""

    @property
    def addresses(self) -> list[str]:
        return [each["ip"] for each in self.status.get("podIPs", [])]

    @property
    def is_going(self) -> bool:
        return "deletionTimestamp" in self.metadata

    @property
    def is_ready(self) -> bool:
        conditions = {each["type"]: each["status"] for each in self.status.get("conditions", [])}
        return conditions.get("Ready") == "True" and not self.is_going

    @property
    def _containers(self) -> list[Object]:
        keys = "initContainerStatuses", "containerStatuses"
        return [each for key in keys for each in self.status.get(key, [])]

    @property
    def running(self) -> list[str]:
        """The ids of the containers that run."""
        own = (each for each in self._containers if "running" in each["state"])
        return [each["containerID"].partition("://")[2] for each in own]

    @property
    def restarts(self) -> int:
        return max((int(each["restartCount"]) for each in self._containers), default=0)

    def last_crash(self, restarts: int = 1) -> str:
        """Of a container that has had so many restarts, and is not ready again."""
        for each in self._containers:
            ending = each["state"].get("terminated") or each["lastState"].get("terminated")
            if ending and each["restartCount"] >= restarts and not each["ready"]:
                return f"its container {each['name']} ended with code {ending['exitCode']}"
        return ""

    @property
    def why_hopeless(self) -> str:
        for each in self._containers:
            waiting = each["state"].get("waiting", {})
            if _HOPELESS.fullmatch(reason := waiting.get("reason", "")):
                return f"{reason}, for the image {each['image']}: {waiting.get('message', '')}"
        return f"{crash}, again and again" if (crash := self.last_crash(_CRASHES)) else ""


class Pods:
    def __init__(self, kubectl: Kubectl, workloads: Mapping[str, Workload]) -> None:
        self._kubectl, self._workloads = kubectl, workloads
        self._path = f"/api/v1/namespaces/{kubectl.namespace}/pods"
        #: By uid. It is replaced and never changed, since another thread reads it.
        self._pods: dict[str, Pod] = {}
        #: By pod of a Deployment: its number, which it leaves to the pod that replaces it.
        self._numbers: dict[str, int] = {}
        self._failure: InfrastructureError | None = None
        self._watch: subprocess.Popen[str] | None = None
        self._is_closed, self._lock = False, threading.Lock()
        threading.Thread(target=self._follow, daemon=True).start()

    def _watch_once(self) -> None:
        """A watch is brief, so that none outlives a run that is killed."""
        listed = json.loads(self._kubectl.run("get", f"--raw={self._path}"))
        self._pods = {pod.uid: pod for pod in map(Pod.of, listed["items"])}
        query = f"watch=1&timeoutSeconds=30&resourceVersion={listed['metadata']['resourceVersion']}"
        with self._lock:
            if self._is_closed:
                return
            watch = self._watch = self._kubectl.start("get", f"--raw={self._path}?{query}")
        assert watch.stdout
        for event in (json.loads(line) for line in watch.stdout if line.endswith("\n")):
            if event["type"] in ("ADDED", "MODIFIED", "DELETED"):
                pods = self._pods | {(pod := Pod.of(event["object"])).uid: pod}
                if event["type"] == "DELETED":
                    del pods[pod.uid]
                self._pods = pods
        if (said := watch.communicate()[1]) and watch.returncode:
            raise self._kubectl.failure(said)

    def _follow(self) -> None:
        try:
            while not self._is_closed:
                self._watch_once()
        except InfrastructureError as error:
            self._failure = error

    def check(self) -> None:
        if self._failure:
            raise self._failure

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
            if self._watch:
                self._watch.kill()

    def __iter__(self) -> Iterator[Pod]:
        self.check()
        return iter(self._pods.values())

    def of_workload(self, name: str) -> list[Pod]:
        """With those that are on their way out."""
        own = (pod for pod in self if pod.workload == name)
        return [pod for pod in own if pod.status["phase"] not in ("Failed", "Succeeded")]

    def _numbered(self, workload: Workload) -> dict[int, Pod]:
        pods = [pod for pod in self.of_workload(workload.name) if not pod.is_going]
        if workload.kind == "StatefulSet":
            first = (workload.spec.get("ordinals") or {}).get("start", 0)
            return {int(pod.name.rpartition("-")[2]) - first + 1: pod for pod in pods}
        found = {self._numbers[pod.name]: pod for pod in pods if pod.name in self._numbers}
        free = [number for number in range(1, workload.replicas + 1) if number not in found]
        new = [pod for pod in pods if pod.name not in self._numbers]
        for number, pod in zip(free, new, strict=False):
            found[number], self._numbers[pod.name] = pod, number
        return found

    def of(self, part: str) -> list[Pod]:
        """`web#2` is one pod, and `web` is all of them."""
        name, _, wanted = part.partition("#")
        numbered = self._numbered(self._workloads[name])
        return [pod for number, pod in sorted(numbered.items()) if wanted in ("", str(number))]

    def is_whole(self, workload: Workload) -> bool:
        """Whether all of its pods are ready, and no rollout is under way."""
        pods = self.of_workload(workload.name)
        is_steady = len(pods) == workload.replicas and len({pod.revision for pod in pods}) == 1
        return is_steady and all(pod.is_ready for pod in pods)
