"""Reaches the Docker engine, and builds the node and broker images from the installed packages."""

from __future__ import annotations

import hashlib
import io
import os
import tarfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import docker

import loopbed_broker
import loopbed_core
import loopbed_node
from loopbed_core.errors import InfrastructureError
from loopbed_core.system.environment import BASE_IMAGE
from loopbed_core.system.package_data import shipped_file

OFFLINE_BASE = "loopbed-base"
#: The SDK's own errors, and those of the HTTP library under it, which are OSErrors.
DOCKER_ERRORS = (docker.errors.DockerException, OSError)


def connect() -> Any:
    try:
        client = docker.from_env(max_pool_size=16)
        client.ping()
    except DOCKER_ERRORS as error:
        cause = str(error).removeprefix("Error while fetching server API version: ")
        advice = "start it, or use --on local, which needs none"
        raise InfrastructureError(f"no Docker engine can be reached ({cause}); {advice}") from None
    return client


def _context() -> bytes:
    """The files that the Dockerfiles copy, laid out as in a checkout. Equal files, equal bytes."""
    names = "node/Dockerfile", "broker/Dockerfile", "broker/mosquitto.conf", "constraints.txt"
    files = {name: shipped_file(name) for name in names}
    for folder, package in (
        ("core", loopbed_core),
        ("node", loopbed_node),
        ("broker", loopbed_broker),
    ):
        root = Path(package.__path__[0])
        for path in root.rglob("*.py"):
            files[f"{folder}/{path.relative_to(root.parent).as_posix()}"] = path
    archive = io.BytesIO()
    with tarfile.open(fileobj=archive, mode="w") as tar:
        for name, path in sorted(files.items()):
            member, content = tarfile.TarInfo(name), path.read_bytes()
            member.size = len(content)
            tar.addfile(member, io.BytesIO(content))
    return archive.getvalue()


def _image_id(client: Any, name: str) -> str | None:
    try:
        return str(client.images.get(name).id)
    except docker.errors.ImageNotFound:
        return None


def build(client: Any, part: str, tell: Callable[[str], None]) -> str:
    """The tag of the "node" or "broker" image, which is built unless it is there."""
    base, context = os.environ.get(BASE_IMAGE, ""), _context()
    base_id = _image_id(client, base) if base else ""
    offline = (
        f"`make base-image` makes {OFFLINE_BASE}, and {BASE_IMAGE}={OFFLINE_BASE} builds on it"
    )
    if base == OFFLINE_BASE and not base_id:
        raise InfrastructureError(f"there is no image {OFFLINE_BASE}: {offline}")
    digest = hashlib.sha256(context + (base_id or base).encode()).hexdigest()
    tag = f"loopbed-{part}:{digest[:12]}"
    if _image_id(client, tag):
        return tag
    tell(f"building the image {tag}")
    try:
        client.images.build(
            fileobj=io.BytesIO(context),
            custom_context=True,
            dockerfile=f"{part}/Dockerfile",
            tag=tag,
            buildargs={BASE_IMAGE: base} if base else {},
            rm=True,
            forcerm=True,
        )
    except docker.errors.BuildError as error:
        said = "".join(entry.get("stream", "") for entry in error.build_log).strip().splitlines()
        cause = " | ".join([*said[-2:], str(error.msg)])
        raise InfrastructureError(f"cannot build {tag}: {cause}. Offline, {offline}") from None
    return tag
