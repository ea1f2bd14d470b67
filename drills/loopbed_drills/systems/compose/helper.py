"""The image of the helper containers, which holds `ip` and as little else as can be."""

from __future__ import annotations

import io
import platform
import re
import subprocess
import sys
import tarfile
from pathlib import Path
from typing import Any

import docker

from loopbed_core.errors import InfrastructureError
from loopbed_drills.words import find_program

IP = "/sbin/ip"
_DOCKERFILE = b"""
FROM debian:bookworm-slim
RUN apt-get update && apt-get install -y --no-install-recommends iproute2
"""


def _own_files() -> dict[str, str]:
    """This machine's `ip` and its libraries, by their paths in the image; none if it has none."""
    ip, ldd = (find_program(name, Path()) for name in ("ip", "ldd"))
    if sys.platform != "linux" or not ip or not ldd:
        return {}
    listed = subprocess.run([ldd, ip], capture_output=True, text=True).stdout
    return {IP: ip} | {path: path for path in re.findall(r"(/\S+) \(0x", listed)}


def make_image(client: Any, tag: str) -> None:
    """From this machine's own files if the engine can run them, since that needs no registry."""
    files = _own_files() if client.info()["Architecture"] == platform.machine() else {}
    if files:
        archive = io.BytesIO()
        with tarfile.open(fileobj=archive, mode="w", dereference=True) as tar:
            for name, path in files.items():
                tar.add(path, name)
        client.api.import_image_from_data(archive.getvalue(), repository=tag)
        return
    try:
        client.images.build(fileobj=io.BytesIO(_DOCKERFILE), tag=tag, rm=True, forcerm=True)
    except docker.errors.BuildError as error:
        advice = "on Linux, install iproute2, and then nothing is built"
        raise InfrastructureError(f"cannot build an image with ip: {error.msg}; {advice}") from None
