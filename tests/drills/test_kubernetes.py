"""Drills on a real cluster."""

import contextlib
import json
import os
import signal
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from secrets import token_hex

import pytest

from clusters import ETCD, GUEST
from drilling import BRIEF, EXAMPLES, service
from loopbed_drills.systems.kubernetes.kubectl import Kubectl
from support import LOOPBED, RUN, cli, run_json, started, stored_text, wait_for

pytestmark = pytest.mark.kubernetes

WEB = (EXAMPLES / "kubernetes/web.yaml").read_text()
PROBE = {"http": "http://127.0.0.1:$PORT_WEB/", "every": "100 ms"}
RESTRICTING = """---
apiVersion: v1
kind: Namespace
metadata: {name: shop, labels: {pod-security.kubernetes.io/enforce: baseline}}
"""


def arguments(context, manifests=WEB, scenario=None, folder=".", **keys):
    system = {"kubernetes": {"manifests": "m.yaml", "context": context}, "ports": ["web"]}
    (folder := Path(folder)).mkdir(exist_ok=True)
    (folder / "m.yaml").write_text(manifests)
    (folder / "system.json").write_text(json.dumps(system | {"probe": PROBE} | keys))
    (folder / "web.json").write_text(
        json.dumps(scenario or service(["web#1", "web#2"], failover="6 s"))
    )
    return [folder / "web.json", f"--system={folder}/system.json"]


def ours(context):
    names = (each["metadata"]["name"] for each in Kubectl(context).items("namespaces"))
    return [name for name in names if name.startswith("loopbed-")]


@contextlib.contextmanager
def bystander(context):
    """The user's own application, from the same manifests. Yields its namespace."""
    kubectl = Kubectl(context, name := f"bystander-{token_hex(3)}")

    def versions():
        kinds = "pods,deployments,services,endpointslices"
        return [each["metadata"]["resourceVersion"] for each in kubectl.items(kinds)]

    kubectl.run("create", "namespace", name)
    try:
        kubectl.run("create", f"--filename={EXAMPLES}/kubernetes/web.yaml")
        kubectl.run("rollout", "status", "deployment/web", timeout=60)
        time.sleep(1)
        before = versions()
        yield name
        assert versions() == before
    finally:
        kubectl.run("delete", "namespace", name, "--wait=false")


def test_a_draft_measures_a_failover_and_touches_nothing_else(context):
    secret = "---\n{apiVersion: v1, kind: Secret, metadata: {name: s}, stringData: {a: sesame-77}}"
    with bystander(context) as theirs:
        own = WEB.replace("{name: web}", f"{{name: web, namespace: {theirs}}}")
        Path("web.yaml").write_text(own.replace("mkdir", "echo said sesame-77; mkdir") + secret)
        command = cli("init").stdout.splitlines()[-1].split()[2:]
        text = Path("system.yaml").read_text().replace('context: ""', f"context: {context}")
        Path("system.yaml").write_text(text.replace("settle: 5 s", "settle: 2 s\npatience: 10 s"))
        [point] = run_json(*command[1:], BRIEF, "--copies=3", "--out=run", timeout=300)["points"]
    assert 0.5 < point["measures"]["failover.web"]["measured"] < 8
    assert {each["fault"] for each in point["drills"] if each["outage"]} == {"kill", "pause"}
    assert ("said ***" in stored_text("run"), "sesame" in stored_text("run")) == (True, False)
    assert ours(context) == []


#: With no DNS in the cluster, each member has a Service, whose address comes in a variable.
_ETCD = {
    "name": "etcd",
    "image": ETCD,
    "command": [
        "sh",
        "-c",
        'eval "own=\\$PEER_${HOSTNAME##*-}_SERVICE_HOST"; exec etcd --name $HOSTNAME --pre-vote '
        "--data-dir /data/db --listen-client-urls http://0.0.0.0:2379 --advertise-client-urls "
        "http://$own:2379 --listen-peer-urls http://0.0.0.0:2380 --initial-advertise-peer-urls "
        "http://$own:2380 --initial-cluster "
        + ",".join(f"etcd-{n}=http://$PEER_{n}_SERVICE_HOST:2380" for n in range(3)),
    ],
    "readinessProbe": {"httpGet": {"port": 2379, "path": "/health"}, "periodSeconds": 1},
    "volumeMounts": [{"name": "data", "mountPath": "/data"}],
}


def etcd_manifests():
    def made(version, kind, name, **spec):
        return {"apiVersion": version, "kind": kind, "metadata": {"name": name}, "spec": spec}

    labels, pod = {"app": "etcd"}, {"containers": [_ETCD], "volumes": [{"name": "data"}]}
    keys = {"replicas": 3, "podManagementPolicy": "Parallel", "selector": {"matchLabels": labels}}
    template = {"metadata": {"labels": labels}, "spec": pod}
    objects = [made("apps/v1", "StatefulSet", "etcd", template=template, **keys)]
    objects += [
        made("v1", "Service", "web", clusterIP="None", selector=labels, ports=[{"port": 2379}])
    ]
    for number in range(3):
        own = {"selector": {"statefulset.kubernetes.io/pod-name": f"etcd-{number}"}}
        own |= {"ports": [{"port": 2380}], "publishNotReadyAddresses": True}
        objects.append(made("v1", "Service", f"peer-{number}", **own))
    return json.dumps({"apiVersion": "v1", "kind": "List", "items": objects})


@pytest.mark.parametrize("rarest", [BRIEF, pytest.param("--rarest=10%", marks=pytest.mark.verify)])
def test_three_etcd_members_survive_kills_and_partitions(context, rarest):
    leads = "wget -qO- 127.0.0.1:2379/metrics | grep -qx 'etcd_server_is_leader 1'"
    keys = {
        "probe": {"etcd": "http://127.0.0.1:$PORT_WEB", "every": "100 ms"},
        "leader": ["kubectl", "exec", "$MEMBER", "--", "sh", "-c", leads],
        "faults": ["kill", "partition"],
        "patience": "15 s",
    }
    scenario = service([f"etcd#{n}" for n in "123"], need=2, serving="one", failover="unknown")
    given = arguments(context, etcd_manifests(), scenario, **keys)
    [point] = run_json(*given, rarest, "--copies=3", timeout=900)["points"]
    print(point["outages"], point["findings"])
    rows = {(each["role"], each["fault"]): each for each in point["drills"]}
    assert ({each["lost"] for each in point["drills"]}, len(rows)) == ({0}, 5)
    drill = rows["leader", "partition"]
    assert (drill["outage"] > 0.5, len(drill["reach"]["lost"])) == (True, 4)
    assert all(drill["fail"] in pair for pair in drill["reach"]["lost"])


def test_a_restart_that_falls_between_two_probes_does_not_blame_the_probe(context):
    probe = PROBE | {"every": "2 s"}
    given = arguments(context, faults=["kill"], probe=probe, patience="10 s")
    [point] = run_json(*given, "--cycles=1", "--copies=3", code=3)["points"]
    [blackout] = (each for each in point["drills"] if each["kind"] == "blackout")
    assert (blackout["down"], blackout["outage"] >= 6) == (["web#1", "web#2"], True)
    assert {e["verdict"] for e in point["findings"] if e["checker"] != "outage"} == {"agrees"}


def test_evictions_and_rollouts_need_no_privileged_pod(context):
    budget = "---\napiVersion: policy/v1\nkind: PodDisruptionBudget\nmetadata: {name: web}\n"
    budget += "spec: {minAvailable: 1, selector: {matchLabels: {app: web}}}\n"
    scenario = service(["web#1", "web#2"], deploys={"every": "1 d", "costs": "unknown"})
    keys = {"faults": ["evict"], "patience": "8 s"}
    given = arguments(context, WEB + budget + RESTRICTING, scenario, **keys)
    done = cli("run", *given, "--cycles=1", "--copies=3", "--json", "--no-report")
    made = [(d["fault"], d["outage"] > 0) for d in json.loads(done.stdout)["points"][0]["drills"]]
    assert (done.returncode, set(made)) == (
        3,
        {("delete", True), ("evict", False), ("deploy", False)},
    )


def test_what_keeps_a_copy_from_coming_up_is_named(context):
    never = WEB.replace("{port: 8080}, period", "{port: 9}, period")
    telling = WEB.replace("trap exit TERM", "echo said $word; exit 7").replace(
        "lifecycle:", "envFrom: [{secretRef: {name: s}}]\n          lifecycle:"
    )
    setup = "sh -c 'kubectl create secret generic s --from-literal=word=sesame$((70 + 7))'"
    cases = {
        "ended with code 7": (context, telling, {"startup": "20 s", "setup": setup}),
        "cannot run: Err|ImagePull": (context, WEB.replace("busybox:1.37", "localhost:9/none"), {}),
        "Readiness probe failed": (context, never, {"startup": "20 s"}),
        "kill and pause cannot be made": (context, WEB + RESTRICTING, {}),
    }
    if not os.environ.get("LOOPBED_TEST_CONTEXT"):
        cases["lacks the right to create namespaces"] = GUEST, WEB, {}

    def run(number, case):
        given = arguments(*case[:2], folder=str(number), **case[2])
        return subprocess.run([*RUN, *given], capture_output=True, text=True, timeout=90)

    with ThreadPoolExecutor() as pool:
        runs = list(pool.map(run, range(len(cases)), cases.values()))
    for cause, done in zip(cases, runs, strict=True):
        print(done.stderr)
        assert (done.returncode, any(c in done.stderr for c in cause.split("|"))) == (4, True)
    assert ("said ***" in runs[0].stderr, "sesame77" in stored_text("runs")) == (True, False)
    assert ours(context) == []


def broken_copy(context):
    """Once no pod of the one copy answers."""

    def is_broken():
        pods = [each for name in ours(context) for each in Kubectl(context, name).items("pods")]
        helped = any("helper" in each["metadata"]["name"] for each in pods)
        return helped and len(ready(Kubectl(context, ours(context)[0]))) == 0

    wait_for(is_broken)
    return Kubectl(context, ours(context)[0])


def ready(kubectl):
    pods = kubectl.items("pods", "--selector=app=web")
    return [each for each in pods if each["status"]["containerStatuses"][0]["ready"]]


@pytest.mark.parametrize(("fault", "end"), [("pause", "SIGKILL"), ("isolate", "helper")])
def test_no_fault_outlives_its_helper_and_clean_removes_the_rest(context, fault, end):
    """The probe is blind, so the blackout is held."""
    given = arguments(context, faults=[fault], probe={"tcp": "127.0.0.1:$PORT_WEB"})
    with started([*RUN, *given, "--copies=1"]) as run:
        kubectl = broken_copy(context)
        if end == "helper":
            run.send_signal(signal.SIGSTOP)
            kubectl.run("delete", "pod", "loopbed-helper-1", "--force")
            wait_for(lambda: len(ready(kubectl)) == 2, 20)
        run.kill()
    wait_for(lambda: len(ready(kubectl)) == 2, 20)
    assert f"removed namespace {kubectl.namespace}" in cli("clean").stdout
    assert ours(context) == []


def test_clean_waits_for_the_copy_through_which_it_removes_the_probes_keys(context):
    scenario = service([f"etcd#{n}" for n in "123"], need=2, serving="one")
    probe = {"etcd": "http://127.0.0.1:$PORT_WEB"}
    given = arguments(context, etcd_manifests(), scenario, probe=probe)
    with started([*RUN, *given, "--copies=1", "--out=run"]) as run:
        wait_for(Path("run/history.jsonl").exists)
        run.kill()
    done = cli("clean", given[1])
    assert (done.returncode, "removed loopbed_" in done.stdout, ours(context)) == (0, True, [])


def test_ctrl_c_leaves_nothing(context):
    given = arguments(context, faults=["pause"], probe={"tcp": "127.0.0.1:$PORT_WEB"})
    with started([*RUN, *given, "--copies=1"], start_new_session=True) as run:
        broken_copy(context)
        os.killpg(run.pid, signal.SIGINT)
        assert (run.wait(30), ours(context)) == (130, [])


@pytest.mark.verify
@pytest.mark.parametrize("example", [True, False])
def test_the_example_agrees_in_time_and_a_draft_needs_only_its_context(context, example):
    if not example:
        Path("web.yaml").write_text(WEB)
    command = cli("init", *["--example=kubernetes"] * example).stdout.splitlines()[-1].split()[2:]
    text = Path("system.yaml").read_text().replace('context: ""', f"context: {context}")
    Path("system.yaml").write_text(text)
    limit = 300 if example else 900
    done = subprocess.run([*LOOPBED, *command], capture_output=True, text=True, timeout=limit)
    print(done.stdout)
    assert done.returncode == 0
