"""Rewrites manifests so that a copy has its own of everything, and finds what it cannot have."""

from __future__ import annotations

import base64
import json
import re
from collections.abc import Collection, Iterator

from loopbed_drills.systems.kubernetes.kubectl import Object
from loopbed_drills.systems.kubernetes.manifests import Manifests, containers_of, decoded, pod_spec

#: The label of loopbed's own pods.
ROLE = "loopbed/role"
_WITH_PODS = ("Deployment", "StatefulSet", "DaemonSet", "ReplicaSet", "Job", "CronJob", "Pod")
#: The kinds whose effects end at their namespace.
_CONTAINED = (
    *_WITH_PODS,
    *("Service", "ConfigMap", "Secret", "ServiceAccount", "Role", "RoleBinding", "LimitRange"),
    *("PersistentVolumeClaim", "PodDisruptionBudget", "NetworkPolicy"),
)
#: They would let the outside in, raise alarms, change the members, or count loopbed's own pods.
_LEFT_OUT = re.compile(
    r"Namespace|Ingress|Gateway|VirtualService|\w*Route(TCP|UDP)?|\w+Monitor|PrometheusRule"
    r"|\w+PodAutoscaler|ResourceQuota"
)
_OWN_VOLUMES = {
    *("name", "emptyDir", "configMap", "secret", "downwardAPI", "projected", "image"),
    *("persistentVolumeClaim", "ephemeral"),
}
#: What a Service of the type ClusterIP keeps.
_OF_A_SERVICE = (
    *("selector", "ports", "sessionAffinity", "sessionAffinityConfig", "publishNotReadyAddresses"),
    *("internalTrafficPolicy", "trafficDistribution", "ipFamilies", "ipFamilyPolicy"),
)


def _as_text(given: Object) -> str:
    """With a Secret's values in the clear, and without what `kubectl apply` has noted."""
    own = {key: value for key, value in given.items() if key != "status"}
    metadata = given["metadata"]
    notes = metadata.get("annotations") or {}
    own["metadata"] = {"name": metadata["name"], "labels": metadata.get("labels")}
    if given["kind"] != "Service":  # there they ask for public names and addresses
        own["metadata"]["annotations"] = {k: v for k, v in notes.items() if "last-applied" not in k}
    if given["kind"] == "Secret":
        text = dict(decoded(given))
        own["data"] = {k: v for k, v in (given.get("data") or {}).items() if k not in text}
        own["stringData"] = text | (given.get("stringData") or {})
    return json.dumps(own, ensure_ascii=False)


def _namespaces(manifests: Manifests) -> set[str]:
    named = {each["metadata"].get("namespace") or "default" for each in manifests.objects}
    return named | {each["metadata"]["name"] for each in manifests.of("Namespace")}


def _redirected(text: str, manifests: Manifests, namespace: str) -> str:
    """A Service's full name would lead to the user's own."""
    names = "|".join(re.escape(each["metadata"]["name"]) for each in manifests.of("Service"))
    spaces = "|".join(map(re.escape, _namespaces(manifests)))
    start = r"(?:(?<![\w-])|(?<=\\[nt]))"  # a line of text begins after an escape
    pattern = rf"{start}({names})\.(?:[a-z0-9-]+(?=\.svc\b)|(?:{spaces})(?![\w.-]))"
    return re.sub(pattern, rf"\1.{namespace}", text) if names else text


def _of_pods(name: str, spec: Object) -> Iterator[str]:
    for volume in spec.get("volumes") or []:
        for kind in volume.keys() - _OWN_VOLUMES:
            yield f"{name} mounts the {kind} volume {volume.get('name')}"
    for key in filter(spec.get, ("hostNetwork", "hostPID", "hostIPC")):
        yield f"{name} uses its node's own namespace, by {key}"


def _shared_by(given: Object, manifests: Manifests) -> Iterator[str]:
    kind, spec = given["kind"], given.get("spec") or {}
    name = f"the {kind} {given['metadata']['name']}"
    if kind not in _CONTAINED:
        yield f"{name} belongs to the whole cluster, or has effects beyond its namespace"
        return
    yield from _of_pods(name, pod_spec(given) or {})
    claims = [given] if kind == "PersistentVolumeClaim" else spec.get("volumeClaimTemplates") or []
    for claim in (each.get("spec") or {} for each in claims):
        if claim.get("volumeName") or claim.get("selector"):
            yield f"{name} claims a volume that exists, by `volumeName` or `selector`"
    if spec.get("type") == "ExternalName":
        yield f"{name} leads to {spec.get('externalName')}"
    text = _redirected(_as_text(given), manifests, "_").replace("\\n", " ")
    for host in sorted(set(re.findall(r"[a-z0-9-]+\.[a-z0-9-]+(?=\.svc\b)", text))):
        if host != "kubernetes.default":
            yield f"{name} names the Service {host}, which is not in the manifests"


def _kept(manifests: Manifests) -> list[Object]:
    return [each for each in manifests.objects if not _LEFT_OUT.fullmatch(each["kind"])]


def shared(manifests: Manifests) -> list[str]:
    """What a copy cannot have its own of, in words."""
    return [text for each in _kept(manifests) for text in _shared_by(each, manifests)]


def namespace_labels(manifests: Manifests) -> dict[str, str]:
    """They bear on how pods run, as a level of pod security does."""
    given = (each["metadata"].get("labels") or {} for each in manifests.of("Namespace"))
    return {k: v for own in given for k, v in own.items() if k != "kubernetes.io/metadata.name"}


def _close_service(service: Object) -> None:
    spec = service["spec"]
    if spec.get("type") != "ExternalName":
        headless = {"clusterIP": "None"} if spec.get("clusterIP") == "None" else {}
        service["spec"] = {key: spec[key] for key in _OF_A_SERVICE if key in spec} | headless
    for port in spec.get("ports") or []:
        port.pop("nodePort", None)


def _admit_probes(spec: Object) -> None:
    """They stand for the clients, which may come through an Ingress that is left out."""
    ours = {"matchExpressions": [{"key": ROLE, "operator": "Exists"}]}
    if "Ingress" in (spec.get("policyTypes") or ["Ingress"]):
        spec["ingress"] = [*(spec.get("ingress") or []), {"from": [{"podSelector": ours}]}]
    selector = spec["podSelector"] = spec.get("podSelector") or {}
    others = {"key": ROLE, "operator": "DoesNotExist"}
    selector["matchExpressions"] = [*(selector.get("matchExpressions") or []), others]


def _copy_of(given: Object, manifests: Manifests, namespace: str) -> Object:
    own: Object = json.loads(_redirected(_as_text(given), manifests, namespace))
    own["metadata"] |= {"name": given["metadata"]["name"], "namespace": namespace}
    match own["kind"]:
        case "Service":
            _close_service(own)
        case "NetworkPolicy":
            _admit_probes(own.setdefault("spec", {}))
        case "Secret":  # an error would quote it as it is sent
            text = own.pop("stringData").items()
            own["data"] |= {k: base64.b64encode((v or "").encode()).decode() for k, v in text}
        case "RoleBinding":
            for subject in own.get("subjects") or []:
                if subject.get("namespace") in _namespaces(manifests):
                    subject["namespace"] = namespace
    for container in containers_of(pod_spec(own)):
        for port in container.get("ports") or []:
            port.pop("hostPort", None)
    return own


def copies(manifests: Manifests, namespace: str, namespaced: Collection[str]) -> list[Object]:
    """Of the `namespaced` kinds. Pods come last, so that they find all else."""
    own = (each for each in _kept(manifests) if each["kind"] in (*_CONTAINED, *namespaced))
    in_order = sorted(own, key=lambda each: each["kind"] in _WITH_PODS)
    return [_copy_of(each, manifests, namespace) for each in in_order]


def has_other_kinds(manifests: Manifests) -> bool:
    return any(each["kind"] not in _CONTAINED for each in _kept(manifests))
