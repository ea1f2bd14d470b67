"""Manifests as kubectl reads them and as a copy gets them. None of this needs a cluster."""

import base64
import json
from pathlib import Path

import pytest
import yaml

from clusters import use_tools
from drilling import EXAMPLES, files, service
from loopbed_drills.secrets import Secrets
from loopbed_drills.systems.kubernetes import isolation
from loopbed_drills.systems.kubernetes.manifests import Manifests
from support import cli, free_port

pytestmark = pytest.mark.kubernetes

WEB = (EXAMPLES / "kubernetes/web.yaml").read_text()
SHOP = """
apiVersion: v1
kind: Namespace
metadata: {name: shop, labels: {istio-injection: enabled}}
---
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata: {name: door, namespace: shop}
spec: {defaultBackend: {service: {name: front, port: {number: 80}}}}
---
apiVersion: v1
kind: Secret
metadata: {name: login, namespace: shop}
data: {url: cmVkaXM6Ly9kYi5zaG9wOjYzNzk=}
stringData: {colour: "very private"}
---
apiVersion: v1
kind: List
items:
- apiVersion: v1
  kind: Service
  metadata: {name: front, namespace: shop, uid: x, annotations: {hostname: shop.example}}
  spec: {type: LoadBalancer, clusterIP: 10.0.0.9, externalIPs: [192.0.2.1], selector: {app: front},
         ports: [{name: http, port: 80, nodePort: 30080}, {name: admin, port: 81}]}
- apiVersion: v1
  kind: Service
  metadata: {name: db, namespace: shop}
  spec: {clusterIP: None, selector: {app: db}, ports: [{port: 6379}]}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: front, namespace: shop}
spec:
  replicas: 3
  template:
    metadata: {labels: {app: front}}
    spec:
      containers:
      - {name: c, image: app, ports: [{containerPort: 80, hostPort: 80}],
         args: ["08", "1234e56",
                "db-0.db.shop.svc.cluster.local", "db.shop.example", "a\\ndb.shop"],
         env: [{name: API_TOKEN, value: sesame-77}]}
---
apiVersion: apps/v1
kind: StatefulSet
metadata: {name: db, namespace: shop}
spec: {template: {metadata: {labels: {app: db}}, spec: {containers: [{name: c, image: redis}]}}}
"""


@pytest.fixture(autouse=True)
def _kubectl(monkeypatch):
    """Its one context leads to a closed port."""
    use_tools(monkeypatch)
    config = {
        "clusters": [{"name": "c", "cluster": {"server": f"http://127.0.0.1:{free_port()}"}}],
        "contexts": [{"name": "closed", "context": {"cluster": "c"}}],
        "current-context": "closed",
    }
    Path(".kubeconfig").write_text(json.dumps(config))
    monkeypatch.setenv("KUBECONFIG", ".kubeconfig")


def read(text, encoding="utf-8", secrets=None):
    Path("a, b.yaml").write_text(text, encoding)
    return Manifests([Path.cwd()], secrets or Secrets())


def test_a_copy_takes_the_place_of_the_namespace_and_lets_nothing_in():
    manifests = read(SHOP, secrets=(secrets := Secrets()))
    secret, front, db, pods, _ = isolation.copies(manifests, "own", [])
    assert base64.b64decode(secret["data"]["url"]) == b"redis://db.own:6379"
    assert front["metadata"] == {"name": "front", "namespace": "own", "labels": None}
    assert front["spec"] == {
        "selector": {"app": "front"},
        "ports": [{"name": "http", "port": 80}, {"name": "admin", "port": 81}],
    }
    assert db["spec"]["clusterIP"] == "None"
    [container] = pods["spec"]["template"]["spec"]["containers"]
    hosts = ["db-0.db.own.svc.cluster.local", "db.shop.example", "a\ndb.own"]
    assert (container["args"], container["ports"]) == (
        ["08", "1234e56", *hosts],
        [{"containerPort": 80}],
    )
    assert (isolation.shared(manifests), manifests.port_for("PORT_FRONT_ADMIN").port) == ([], 81)
    assert isolation.namespace_labels(manifests) == {"istio-injection": "enabled"}
    assert secrets.hide("very private, sesame-77, front") == "***, ***, front"


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("containers:", "volumes: [{name: v, hostPath: {path: /}}]\n      containers:", "hostPath"),
        ("containers:", "volumes: [{name: v, nfs: {path: /}}]\n      containers:", "nfs volume"),
        ("containers:", "hostNetwork: true\n      containers:", "hostNetwork"),
        ("mkdir /www", "wget pay.prod.svc", "the Service pay.prod"),
        (
            "---",
            "---\n{apiVersion: v1, kind: PersistentVolume, metadata: {name: v}}\n---",
            "cluster",
        ),
        (
            "---",
            "---\napiVersion: v1\nkind: PersistentVolumeClaim\nmetadata: {name: v}\n"
            "spec: {volumeName: theirs}\n---",
            "volumeName",
        ),
    ],
)
def test_what_cannot_be_copied_is_found(old, new, words):
    manifests = read(WEB.replace(old, new))
    [shared] = isolation.shared(manifests)
    assert words in shared
    assert "PersistentVolume" not in [e["kind"] for e in isolation.copies(manifests, "own", [])]


@pytest.mark.parametrize(
    ("hook", "is_kept"),
    [
        ("helm.sh/hook: 'pre-upgrade,post-install'", True),
        ("helm.sh/hook: pre-delete", False),
        ("helm.sh/hook: test", False),
        ("argocd.argoproj.io/hook: PreSync", True),
        ("argocd.argoproj.io/hook: SyncFail", False),
    ],
)
def test_only_the_hooks_of_an_install_are_copied(hook, is_kept):
    job = f"apiVersion: batch/v1\nkind: Job\nmetadata: {{name: j, annotations: {{{hook}}}}}\n"
    assert len(read(f"{job}---\n{WEB}").of("Job")) == is_kept


_SECRET = "---\napiVersion: v1\nkind: Secret\nmetadata: {name: s}\nstringData:\n  pin: "


@pytest.mark.parametrize(
    "key",
    [
        "paused: true",
        "updateStrategy: {type: OnDelete}",
        "updateStrategy: {rollingUpdate: {partition: 1}}",
    ],
)
def test_a_rollout_that_would_leave_pods_is_refused(key):
    Path("m.yaml").write_text(WEB.replace("replicas: 2", f"replicas: 2\n  {key}"))
    system = {
        "kubernetes": {"manifests": "m.yaml", "context": "closed"},
        "probe": {"tcp": "[::1]:1"},
    }
    scenario = service(["web#1", "web#2"], deploys={"every": "1 d", "costs": "unknown"})
    done = cli("run", *files(scenario, system), "--dry-run")
    assert (done.returncode, "would not replace all of its pods" in done.stderr) == (2, True)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_from_windows_or_a_kustomization_is_read_the_same(encoding):
    plain = read(WEB).objects
    assert read(f"---\n{WEB}---\n".replace("\n", "\r\n"), encoding).objects == plain
    Path("kustomization.yaml").write_text("resources: [web.yaml]\nnamePrefix: my-")
    Path("web.yaml").write_text(WEB)
    assert list(Manifests([Path.cwd()], Secrets()).workloads) == ["my-web"]


def test_init_finds_the_front_and_spares_a_manifest_called_service():
    Path("service.yaml").write_text(SHOP)
    done = cli("init")
    assert done.stdout.endswith("Next: loopbed run scenario.yaml --system system.yaml\n")
    scenario, system = (
        yaml.safe_load(Path(f"{n}.yaml").read_text()) for n in ("scenario", "system")
    )
    assert {name: tier.get("members") for name, tier in scenario["tiers"].items()} == {
        "front": ["front#1", "front#2", "front#3"],
        "db": None,
    }
    assert system["probe"] == {"http": "http://127.0.0.1:$PORT_FRONT/"}
    done = cli("run", "scenario.yaml", "--system=system.yaml")
    assert (done.returncode, "needs a `context`" in done.stderr) == (2, True)


@pytest.mark.parametrize(
    ("keys", "text", "code", "cause"),
    [
        ({}, WEB, 4, "the cluster of the context 'closed' cannot be reached"),
        ({"kubernetes": {"manifests": "m.yaml"}}, WEB, 2, "needs a `context`"),
        ({"kubernetes": {"manifests": "m.yaml", "context": "close"}}, WEB, 2, "no context 'close'"),
        ({"ports": ["web", "shop"]}, WEB, 2, "no Service 'shop'"),
        ({"faults": ["lag"]}, WEB, 2, "`kubernetes` cannot make 'lag'"),
        ({"ready": "kubectl -n shop get pods"}, WEB, 2, "beyond the copy"),
        ({"ready": "kubectl apply -f m.yaml"}, WEB, 2, "add -n $NAMESPACE"),
        ({"ready": "kubectl exec -n $NAMESPACE x -- tail -n 1 -f y"}, WEB, 4, "cannot be reached"),
        ({}, WEB.replace("replicas: 2", "replicas: 1"), 2, "no pod for the member 'web#2'"),
        ({}, WEB.replace("replicas: 2", "replicas: {{ .n }}"), 2, "m.yaml"),
        ({}, WEB.replace("containers:", "container:"), 2, "'web' is not whole"),
        ({}, f"{WEB}---\n{WEB}", 2, "two of the Deployment"),
        ({}, "apiVersion: v1\nstringData: {a: sesame-77}", 2, "'Kind' is missing"),
        ({}, f"{WEB}{_SECRET}*sesame-77", 2, "unknown anchor"),
        ({}, f"{WEB}{_SECRET}!!int sesame-77", 2, "cannot decode"),
        ({}, f"{WEB}{_SECRET}{{{{ sesame-77 }}}}", 2, "m.yaml"),
        ({}, f"{WEB}{_SECRET}0123", 2, "'pin' of the Secret 's' is no text"),
        ({}, WEB.replace("containers:", "hostPID: true\n      containers:"), 2, "--yes"),
    ],
)
def test_a_mistake_is_named_before_anything_is_made(keys, text, code, cause):
    Path("m.yaml").write_text(text)
    system = {"kubernetes": {"manifests": "m.yaml", "context": "closed"}, "ports": ["web"]}
    system["probe"] = {"http": "http://127.0.0.1:$PORT_WEB/"}
    done = cli("run", *files(service(["web#1", "web#2"]), system | keys), "--no-report")
    assert (done.returncode, cause in done.stderr) == (code, True), done.stderr
    assert "sesame" not in done.stderr
