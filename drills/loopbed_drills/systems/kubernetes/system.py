"""The faults of a copy on Kubernetes.

Kubernetes may restart or replace a pod at any time. So a fault is checked on the containers that it
struck, and holds for as long as those are left.
"""

from __future__ import annotations

import itertools
import time
from collections.abc import Callable
from functools import cached_property, partial

from loopbed_core.drills import PROBES, Reach
from loopbed_core.errors import InfrastructureError
from loopbed_core.units import format_duration, listed
from loopbed_drills.faults.abilities import (
    Evicts,
    Filters,
    Freezes,
    Links,
    Parts,
    Restarts,
    RollsOut,
)
from loopbed_drills.systems.kubernetes.deployed import Deployed
from loopbed_drills.systems.kubernetes.helpers import EVERYONE, Helpers, helper_pod
from loopbed_drills.systems.kubernetes.kubectl import Object
from loopbed_drills.systems.kubernetes.pods import Pod

_BY_HELPERS = (Restarts, Freezes, Links, Filters)
#: The states of a process that is frozen or has ended. One in `D` stops when it next would run.
_STILL = "TtDZX"


class Kubernetes(Deployed, Restarts, Freezes, Links, Filters, Evicts, RollsOut):
    #: By part: its pods, as they were at its last fault.
    _struck: dict[str, list[Pod]]
    #: By node: the processes that were signalled.
    _signalled: dict[str, set[str]]
    #: The containers that were killed, and the pods that are to be replaced.
    _doomed: set[str]
    #: The pods that have had links cut.
    _cut: set[str]
    #: By pod: its restarts when the copy came up, and at the last mend.
    _at_start: dict[str, int]
    _at_mend: dict[str, int]

    @cached_property
    def helpers(self) -> Helpers:
        def start(pod: Object) -> None:
            self.kubectl.create(pod)
            self.await_pod(pod["metadata"]["name"])

        own = Helpers(self.kubectl, self.image, start)
        self.closing.callback(own.close)
        return own

    def _check_helpers_allowed(self, faults: list[str]) -> None:
        try:
            self.kubectl.create(helper_pod("trial", self.image, "trial"), dry_run=True)
        except InfrastructureError as error:
            cause = f"{listed(faults)} cannot be made with no privileged helper pod ({error})"
            raise InfrastructureError(f"{cause}; `evict`, `delete` and deploys need none") from None

    def start(self) -> None:
        self._struck, self._signalled, self._doomed, self._cut = {}, {}, set(), set()
        if faults := [name for name, needs in self.needed.items() if needs in _BY_HELPERS]:
            self._check_helpers_allowed(faults)
        super().start()
        # A pod that crashed while it waited for another would bring its back-off to the drills.
        if crashed := [p for p in self.pods_of(self.named) if p.restarts and self._may_go(p)]:
            self._delete(crashed)
            self._await(self.unhealthy)
        for pod in self.pods_of(self.named) if faults else ():
            self.helpers.beside(pod)
        self._at_start = self._at_mend = self._restarts()

    def _may_go(self, pod: Pod) -> bool:
        workload = self.manifests.workloads[pod.workload]
        return workload.kind == "Deployment" or "volumeClaimTemplates" in workload.spec

    def _restarts(self) -> dict[str, int]:
        return {pod.uid: pod.restarts for pod in self.pods_of(self.parts)}

    def is_spent(self) -> bool:
        """A container that has been restarted would have to wait after its next crash."""
        return any(count > self._at_start.get(uid, 0) for uid, count in self._restarts().items())

    def check(self) -> None:
        super().check()
        self.helpers.check()

    def unhealthy(self) -> list[str]:
        """It takes Kubernetes a moment to notice a fault."""
        stale = (p.workload for p in self.pods if not self._doomed.isdisjoint([p.uid, *p.running]))
        return list(dict.fromkeys([*super().unhealthy(), *stale]))

    def restarting(self) -> dict[str, str]:
        """Those that were started since the mend, and have ended again."""
        return {
            part: f"{part} keeps restarting"
            for part in self.parts
            for pod in self.pods.of(part)
            if pod.restarts - self._at_mend.get(pod.uid, 0) > bool(pod.running) and not pod.is_ready
        }

    def _retry(self, why_not: Callable[[], str]) -> None:
        deadline = time.monotonic() + self.patience
        while cause := why_not():
            if time.monotonic() > deadline:
                raise InfrastructureError(f"after {format_duration(self.patience)}, {cause}")
            self.sleep(0.5)

    def _aim_at(self, parts: Parts) -> list[Pod]:
        """Their pods, once those run."""

        def why_not() -> str:
            self._struck |= {part: self.pods.of(part) for part in parts}
            lacking = (p for p in parts if not any(pod.running for pod in self._struck[p]))
            return next((f"no pod of {part} runs" for part in lacking), "")

        self._retry(why_not)
        return [pod for _, pod in self._each_struck(parts)]

    def _each_struck(self, parts: Parts) -> list[tuple[str, Pod]]:
        return [(part, pod) for part in parts for pod in self._struck[part] if pod.running]

    def _signal(self, how: str, parts: Parts) -> None:
        def why_not() -> str:
            for node, found in self.helpers.signal(how, self._aim_at(parts)).items():
                self._signalled.setdefault(node, set()).update(found)
                if not found:
                    return f"no process of {listed(parts)} is found on the node {node}"
            return ""

        self._retry(why_not)

    def crash(self, parts: Parts) -> None:
        self._signal("crash", parts)
        self._doomed.update(each for _, pod in self._each_struck(parts) for each in pod.running)

    def running(self, parts: Parts) -> list[str]:
        struck = self._each_struck(parts)
        return [part for part, pod in struck if set(self.helpers.states(pod).values()) - set("ZX")]

    def _mend(self, how: str) -> None:
        self.helpers.tell_all(how)
        self._at_mend = self._restarts()

    def restart(self, parts: Parts) -> None:
        """Kubernetes sees to that."""
        self._at_mend = self._restarts()

    def freeze(self, parts: Parts) -> None:
        self._signal("freeze", parts)

    def thaw(self, parts: Parts) -> None:
        self._mend("thaw")

    def awake(self, parts: Parts) -> list[str]:
        """Without what has been started in it since, as for a probe of Kubernetes' own."""
        return [
            f"process {pid} of {part}"
            for part, pod in self._each_struck(parts)
            for pid, state in self.helpers.states(pod).items()
            if state not in _STILL and pid in self._signalled[pod.spec["nodeName"]]
        ]

    def _block(self, pods: list[Pod], others: list[Pod] | None) -> None:
        for pod in pods:
            self._cut.add(pod.uid)
            self.helpers.block(pod, others)

    def disconnect(self, parts: Parts) -> None:
        self._block(self.pods_of(parts), None)

    def block(self, parts: Parts, others: Parts) -> None:
        """On both sides, since a packet to a Service does not yet have its pod's address."""
        sides = [[pod for pod in self.pods_of(each) if pod.addresses] for each in (parts, others)]
        self._block(*sides)
        self._block(*sides[::-1])

    def heal(self) -> None:
        self._mend("heal")
        for pod in (each for each in self.pods_of(self.parts) if each.uid in self._cut):
            if self.helpers.blocked(pod):
                raise InfrastructureError(f"the links of the pod {pod.name} could not be mended")
        self._cut.clear()

    def reconnect(self, parts: Parts) -> None:
        self.heal()

    def host(self, part: str) -> str:
        return part

    def peers(self, parts: Parts) -> list[str]:
        spared = {*parts, *self.file.parts(*self.file.clients)}
        return [part for part in self.parts if part not in spared]

    def reach(self) -> Reach:
        pods = {part: self.pods.of(part) for part in self.parts}
        cut = (pod for own in pods.values() for pod in own if pod.uid in self._cut)
        blocked = {pod.uid: self.helpers.blocked(pod) for pod in cut}

        def is_open(pod: Pod, to: Pod | None = None) -> bool:
            own = blocked.get(pod.uid, set())
            return EVERYONE not in own and not (to and own.issuperset(to.addresses))

        def talk(a: str, b: str) -> bool:
            if PROBES in (a, b):
                return any(map(is_open, pods[a if b == PROBES else b]))
            return any(is_open(x, y) and is_open(y, x) for x in pods[a] for y in pods[b])

        hosts = [PROBES, *self.parts]
        return Reach(hosts, [pair for pair in itertools.permutations(hosts, 2) if not talk(*pair)])

    def connected(self, parts: Parts) -> list[str]:
        reach = self.reach()
        return [part for part in parts if reach.talk(part, PROBES)]

    def _why_not_evicted(self, pod: Pod) -> str:
        eviction = {"apiVersion": "policy/v1", "kind": "Eviction", "metadata": {"name": pod.name}}
        path = f"/api/v1/namespaces/{self.kubectl.namespace}/pods/{pod.name}/eviction"
        try:
            self.kubectl.run("create", f"--raw={path}", "--filename=-", given=eviction)
        except InfrastructureError as error:
            if "disruption budget" not in str(error):
                raise
            return f"a disruption budget still forbids evicting {pod.name}, so no drain would end"
        self._doomed.add(pod.uid)
        return ""

    def evict(self, parts: Parts) -> None:
        for pod in self._aim_at(parts):
            self._retry(partial(self._why_not_evicted, pod))

    def _delete(self, pods: list[Pod]) -> None:
        """The pod of a StatefulSet must have ended before the next one takes its volume."""
        self._doomed.update(pod.uid for pod in pods)
        for kind, haste in ("Deployment", "--force"), ("StatefulSet", "--grace-period=1"):
            if own := [p.name for p in pods if self.manifests.workloads[p.workload].kind == kind]:
                self.kubectl.run("delete", "pods", haste, "--wait=false", *own)

    def delete(self, parts: Parts) -> None:
        self._delete(self._aim_at(parts))

    def staying(self, parts: Parts) -> list[str]:
        live = {pod.uid for pod in self.pods if not pod.is_going}
        return [pod.name for _, pod in self._each_struck(parts) if pod.uid in live]

    def roll_out(self, parts: Parts) -> None:
        workloads = {p.workload: self.manifests.workloads[p.workload] for p in self._aim_at(parts)}
        self._doomed.update(pod.uid for pod in self.pods_of(list(workloads)))
        self.kubectl.run("rollout", "restart", *(f"{w.kind}/{w.name}" for w in workloads.values()))
