"""A real Kubernetes cluster: that of $LOOPBED_TEST_CONTEXT, or one in namespaces of its own."""

import contextlib
import hashlib
import io
import json
import os
import platform
import re
import resource
import secrets
import socket
import subprocess
import tarfile
import tempfile
from pathlib import Path

from support import ROOT, lacking, need, wait_for

BUSYBOX, ETCD = "busybox:1.37", "loopbed-test-etcd:1"
#: The context of a user who may do nothing. Only a cluster of our own has it.
GUEST = "guest"
_CONTROLLERS = "cpu cpuacct cpuset memory devices freezer blkio pids systemd"
_CONTAINERD = """
version = 2
[plugins."io.containerd.internal.v1.opt"]
path = "{0}/opt"
[plugins."io.containerd.grpc.v1.cri"]
sandbox_image = "{1}"
restrict_oom_score_adj = true
disable_apparmor = true
cni = {{bin_dir = "/usr/lib/cni", conf_dir = "{0}/cni"}}
"""


def _add(archive, name, content):
    entry = tarfile.TarInfo(name)
    entry.size = len(content)
    archive.addfile(entry, io.BytesIO(content))


def _write_image(path, tag, *programs):
    """Of busybox and these programs of this machine."""
    layer, busybox = io.BytesIO(), need("busybox")
    with tarfile.open(fileobj=layer, mode="w", dereference=True) as archive:
        for program in busybox, *programs:
            archive.add(program, f"bin/{Path(program).name}")
            linked = subprocess.run(["ldd", program], capture_output=True, text=True).stdout
            for library in re.findall(r"(/\S+) \(0x", linked):
                archive.add(library)
        for name in set(subprocess.getoutput(f"{busybox} --list").split()) - {"busybox"}:
            link = tarfile.TarInfo(f"bin/{name}")
            link.type, link.linkname = tarfile.SYMTYPE, "busybox"
            archive.addfile(link)
    digest = f"sha256:{hashlib.sha256(layer.getvalue()).hexdigest()}"
    config = {"architecture": {"x86_64": "amd64"}.get(platform.machine(), "arm64"), "os": "linux"}
    config["config"] = {"Env": ["PATH=/bin"], "Cmd": ["sleep", "99999"]}
    config["rootfs"] = {"type": "layers", "diff_ids": [digest]}
    with tarfile.open(path, "w") as archive:
        _add(archive, "layer", layer.getvalue())
        _add(archive, "config", json.dumps(config).encode())
        manifest = {"Config": "config", "RepoTags": [tag], "Layers": ["layer"]}
        _add(archive, "manifest.json", json.dumps([manifest]).encode())


def _kubeconfig(port, tokens):
    """It has no current context, so a call that names none fails."""
    server = {"server": f"https://127.0.0.1:{port}", "insecure-skip-tls-verify": True}
    return {
        "clusters": [{"name": "own", "cluster": server}],
        "users": [{"name": name, "user": {"token": token}} for name, token in tokens.items()],
        "contexts": [{"name": n, "context": {"cluster": "own", "user": n}} for n in tokens],
    }


def _write_settings(folder, port):
    tokens = {"test": secrets.token_hex(), GUEST: secrets.token_hex()}
    (folder / "tokens").write_text(
        "{test},test,1,system:masters\n{guest},guest,2\n".format(**tokens)
    )
    (folder / "containerd.toml").write_text(_CONTAINERD.format(folder, BUSYBOX))
    (folder / "cni").mkdir()
    addresses = {"type": "host-local", "subnet": "10.244.0.0/24", "gateway": "10.244.0.1"}
    addresses["routes"] = [{"dst": "0.0.0.0/0"}]
    bridge = {"type": "bridge", "bridge": "pods", "hairpinMode": True, "ipam": addresses}
    files = {
        "outer": _kubeconfig(port, tokens),
        "inner": _kubeconfig(6443, tokens) | {"current-context": "test"},
        "cni/pods.conflist": {"cniVersion": "0.4.0", "name": "pods", "plugins": [bridge]},
        "kubelet.json": {
            "apiVersion": "kubelet.config.k8s.io/v1beta1",
            "kind": "KubeletConfiguration",
            "authentication": {"anonymous": {"enabled": True}, "webhook": {"enabled": False}},
            "authorization": {"mode": "AlwaysAllow"},
            "protectKernelDefaults": True,
            "failCgroupV1": False,
            "failSwapOn": False,
            "oomScoreAdj": 0,
            "maxOpenFiles": resource.getrlimit(resource.RLIMIT_NOFILE)[1],
            "resolvConf": "",
            "volumePluginDir": f"{folder}/plugins",
            "imageGCHighThresholdPercent": 100,
            "evictionHard": {"memory.available": "1Mi"},
        },
    }
    for name, content in files.items():
        (folder / name).write_text(json.dumps(content))
    _write_image(folder / "busybox.tar", BUSYBOX)
    _write_image(folder / "etcd.tar", ETCD, need("etcd"))


def _is_removed(group):
    with contextlib.suppress(OSError):
        for path, _, _ in os.walk(group, topdown=False):
            os.rmdir(path)
    return not group.exists()


@contextlib.contextmanager
def _control_groups():
    """Beneath those that we are in, so that their limits hold."""
    own = dict(re.findall(r":(?:name=)?(\w+):/(.*)", Path("/proc/self/cgroup").read_text()))
    if os.geteuid() or not own.keys() >= set(_CONTROLLERS.split()):
        lacking("a cluster of our own needs root and cgroup v1; set LOOPBED_TEST_CONTEXT instead")
    with contextlib.ExitStack() as stack:
        groups = []
        for name in _CONTROLLERS.split():
            group = Path("/sys/fs/cgroup", name, own[name], f"cluster-{os.getpid()}")
            group.mkdir()
            stack.callback(wait_for, lambda group=group: _is_removed(group))
            for key in ("cpuset.cpus", "cpuset.mems") if name == "cpuset" else ():
                (group / key).write_text((group.parent / key).read_text())
            groups.append(group)
        yield groups


@contextlib.contextmanager
def _own_cluster():
    for program in "kubelet", "containerd", "haproxy", "conntrack":
        need(program)
    with (
        tempfile.TemporaryDirectory(dir="/tmp") as name,
        _control_groups() as groups,
        socket.create_server(("127.0.0.1", 0)) as api,
    ):
        _write_settings(folder := Path(name), api.getsockname()[1])
        join = "".join(f"echo $$ >{group}/cgroup.procs; " for group in groups)
        apart = "exec unshare -mnpuiC --kill-child --mount-proc --propagation private"
        script = [ROOT / "tests/support/cluster.sh", str(api.fileno()), _CONTROLLERS]
        with subprocess.Popen(
            ["sh", "-ec", f'{join}{apart} bash "$@"', "sh", *script],
            cwd=folder,
            env={"PATH": f"{os.environ['PATH']}:/usr/sbin"},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            pass_fds=[api.fileno()],
            start_new_session=True,
        ) as process:
            assert process.stdout.readline() == b"ready\n"
            yield folder / "outer"


def use_tools(patch):
    patch.setenv("PATH", f"{ROOT}/.tools/bin{os.pathsep}{os.environ['PATH']}")
    need("kubectl")


@contextlib.contextmanager
def cluster(patch):
    """Yields its context. `patch` changes the environment."""
    use_tools(patch)
    if given := os.environ.get("LOOPBED_TEST_CONTEXT"):
        yield given
        return
    with _own_cluster() as config:
        patch.setenv("KUBECONFIG", str(config))
        yield "test"
