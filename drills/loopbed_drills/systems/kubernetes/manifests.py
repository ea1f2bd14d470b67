"""A user's manifests as kubectl itself reads them, and what they run."""

from __future__ import annotations

import base64
import contextlib
import json
import re
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from loopbed_core.errors import InfrastructureError, Invalid, hint, quoted
from loopbed_drills.secrets import Secrets, found_in
from loopbed_drills.systems.kubernetes.kubectl import Kubectl, Object
from loopbed_drills.words import variable_for

KUSTOMIZATIONS = ("kustomization.yaml", "kustomization.yml", "Kustomization")
_ENDINGS = (".yaml", ".yml", ".json")
#: The annotations that make an object a hook, each with the occasions of a first install.
_HOOKS = {"helm.sh/hook": "-install", "argocd.argoproj.io/hook": r"Sync\b"}


class ServicePort(NamedTuple):
    service: str
    port: int


def is_manifest(path: Path) -> bool:
    """Other files may lie beside them, such as loopbed's own. They may be in UTF-16."""
    is_file = path.suffix.lower() in _ENDINGS and path.is_file() and path.name[0] != "."
    return is_file and b"apiVersion" in path.read_bytes().replace(b"\0", b"")


def _options(path: Path) -> list[str]:
    folder = path.parent if path.name in KUSTOMIZATIONS else path
    if not path.exists():
        raise Invalid(f"there is no {quoted(path.name)} in {path.parent}")
    if any((folder / name).is_file() for name in KUSTOMIZATIONS):
        return [f"--kustomize={folder}"]
    if (folder / "Chart.yaml").is_file():
        raise Invalid(f"{path} is a Helm chart; render it first, with `helm template`")
    files = list(filter(is_manifest, sorted(path.iterdir()))) if path.is_dir() else [path]
    if not files:
        raise Invalid(f"there is no manifest in {path}; name the folder that holds them")
    # The option is a list in CSV.
    return ['--filename="{}"'.format(str(each).replace('"', '""')) for each in files]


def _objects_in(text: str) -> Iterator[Object]:
    """kubectl prints one after another, each from the start of a line."""
    for found in map(json.loads, re.findall(r"(?ms)^\{.*?^\}", text)):
        yield from found["items"] if found["kind"] == "List" else [found]


def _is_installed(given: Object) -> bool:
    """A hook for another occasion is not, such as one that wipes the data at an uninstall."""
    notes = (given.get("metadata") or {}).get("annotations") or {}
    return all(re.search(own, str(notes[key])) for key, own in _HOOKS.items() if key in notes)


def pod_spec(given: Object) -> Object | None:
    """Of a pod, or of whatever has a template for one."""
    spec = given.get("spec")
    if not isinstance(spec, dict):
        return None
    template = spec.get("template") or spec.get("jobTemplate")
    return spec if "containers" in spec else pod_spec(template) if template else None


def containers_of(spec: Object | None) -> list[Object]:
    return [
        each for key in ("initContainers", "containers") for each in (spec or {}).get(key) or []
    ]


def decoded(secret: Object) -> Iterator[tuple[str, str]]:
    """The entries of a Secret's `data` that are text."""
    for key, value in (secret.get("data") or {}).items():
        with contextlib.suppress(ValueError, TypeError):
            yield key, base64.b64decode(value).decode()


def secrets_of(given: Object) -> Iterator[str]:
    if given["kind"] == "Secret":
        values = [*dict(decoded(given)).values(), *(given.get("stringData") or {}).values()]
        yield from found_in([*values, *(given.get("data") or {}).values()], is_secret=True)
    elif given["kind"] == "ConfigMap":
        yield from found_in(given.get("data"))
    for container in containers_of(pod_spec(given)):
        yield from found_in({e.get("name"): e.get("value") for e in container.get("env") or []})
        yield from found_in([*(container.get("command") or []), *(container.get("args") or [])])


def _check_is_text(secret: object, values: Object) -> None:
    """The cluster would refuse it, and YAML may have changed it, as it does 0123."""
    for key in (each for each in values if not isinstance(values[each], str | None)):
        raise Invalid(f"{quoted(key)} of the Secret {quoted(secret)} is no text; put it in quotes")


def _time_to_be_ready(spec: Object) -> float:
    """What its probes allow a pod that starts, with Kubernetes' defaults."""

    def allowed(container: Object, key: str, tries: str, usual: int) -> float:
        own = container.get(key) or {"periodSeconds": 0}
        return float(
            own.get("initialDelaySeconds", 0) + own.get("periodSeconds", 10) * own.get(tries, usual)
        )

    return max(
        allowed(each, "startupProbe", "failureThreshold", 3)
        + allowed(each, "readinessProbe", "successThreshold", 1)
        for each in containers_of(spec)
    )


class Workload(NamedTuple):
    """A Deployment or a StatefulSet."""

    kind: str
    name: str
    replicas: int
    spec: Object

    @property
    def pod(self) -> Object:
        return dict(self.spec["template"]["spec"])

    @property
    def time_to_be_ready(self) -> float:
        return float(_time_to_be_ready(self.pod) + self.spec.get("minReadySeconds", 0))

    @property
    def time_to_roll(self) -> float:
        one = self.time_to_be_ready + self.pod.get("terminationGracePeriodSeconds", 30)
        return float(self.replicas * (one + 10))

    @property
    def why_no_rollout(self) -> str:
        """What keeps `kubectl rollout restart` from replacing all of its pods."""
        strategy = self.spec.get("updateStrategy") or {}
        causes = {
            "is paused": self.spec.get("paused"),
            "has the `updateStrategy` OnDelete": strategy.get("type") == "OnDelete",
            "has a `partition`": (strategy.get("rollingUpdate") or {}).get("partition"),
        }
        return next((f"{self.name} {cause}" for cause, holds in causes.items() if holds), "")

    def is_behind(self, service: Object) -> bool:
        selector = service["spec"].get("selector") or {}
        labels = (self.spec["template"].get("metadata") or {}).get("labels") or {}
        return bool(selector) and selector.items() <= labels.items()


class Manifests:
    def __init__(self, paths: Sequence[Path], secrets: Secrets) -> None:
        """The secrets in them are added. Raises `Invalid`."""
        self.objects: list[Object] = []
        unchanged = "patch", "--local", "--type=merge", "--patch={}", "--output=json"
        (kubectl := Kubectl(secrets=secrets)).words()
        try:
            for path in paths:
                text = kubectl.run(*unchanged, *_options(path), timeout=60)
                self.objects += filter(_is_installed, _objects_in(text))
        except (InfrastructureError, OSError) as error:
            raise Invalid(str(error)) from None
        self.workloads: dict[str, Workload] = {}
        seen = set()
        for each in self.objects:
            kind, name = each["kind"], (each.get("metadata") or {}).get("name")
            try:
                secrets.add(secrets_of(each))
                if kind in ("Deployment", "StatefulSet"):
                    self._add_workload(each)
                elif kind == "Service":
                    list(self._ports_of(each))
                elif kind == "Secret":
                    _check_is_text(name, each.get("stringData") or {})
            except Invalid:
                raise
            except (LookupError, TypeError, AttributeError, ValueError):
                advice = "`kubectl apply --dry-run=server` tells what it lacks"
                raise Invalid(f"the {kind} {quoted(name)} is not whole; {advice}") from None
            if not name or (kind, name) in seen:
                cause = f"there are two of the {kind} {quoted(name)}, and a copy is one namespace"
                raise Invalid(cause if name else f"a {kind} has no name")
            seen.add((kind, name))
        if not self.workloads:
            advice = "; if they are in subfolders, name those" * any(map(Path.is_dir, paths))
            raise Invalid(f"there is no Deployment or StatefulSet with pods in them{advice}")

    def of(self, *kinds: str) -> list[Object]:
        return [each for each in self.objects if each["kind"] in kinds]

    def _add_workload(self, given: Object) -> None:
        """One that an autoscaler sizes has its least size."""
        name, spec = given["metadata"]["name"], given["spec"]
        scalers = (each["spec"] for each in self.of("HorizontalPodAutoscaler"))
        least = [e.get("minReplicas", 1) for e in scalers if e["scaleTargetRef"]["name"] == name]
        spec["replicas"] = max([1 if spec.get("replicas") is None else spec["replicas"], *least])
        if name in self.workloads and self.workloads[name].kind != given["kind"]:
            raise Invalid(f"a Deployment and a StatefulSet are both called {quoted(name)}")
        workload = Workload(given["kind"], name, spec["replicas"], spec)
        if workload.time_to_roll:
            self.workloads[name] = workload

    def parts(self, named: Collection[str]) -> list[str]:
        """The workloads, with its pods in the place of each one of which a pod is `named`."""
        split = {part.partition("#")[0] for part in named if "#" in part}
        return [
            f"{name}#{number}" if name in split else name
            for name, each in self.workloads.items()
            for number in range(1, 1 + (each.replicas if name in split else 1))
        ]

    @staticmethod
    def _ports_of(service: Object) -> Iterator[tuple[str, ServicePort]]:
        name, ports = service["metadata"]["name"], service["spec"].get("ports") or []
        for index, each in enumerate(p for p in ports if p.get("protocol", "TCP") == "TCP"):
            names = [name] * (index == 0) + [
                f"{name}-{each[k]}" for k in ("name", "port") if k in each
            ]
            yield from ((own, ServicePort(name, int(each["port"]))) for own in names)

    @property
    def ports(self) -> dict[str, ServicePort]:
        """By the names that `ports` may use. A Service's own name wins."""
        own = (each for each in self.of("Service") if each["spec"].get("type") != "ExternalName")
        found: list[tuple[str, ServicePort]] = [p for each in own for p in self._ports_of(each)]
        return dict(found) | {name: port for name, port in found if name == port.service}

    def port_for(self, variable: str) -> ServicePort:
        for name, port in self.ports.items():
            if variable_for("PORT", name) == variable:
                return port
        written = variable.removeprefix("PORT_").lower().replace("_", "-")
        advice = hint(written, self.ports) if self.ports else "they have none"
        raise Invalid(f"the manifests have no Service {quoted(written)}; {advice}")
