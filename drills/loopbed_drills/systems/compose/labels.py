"""Compose projects of our own: their names say whose they are, so that they can be removed."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Callable, Iterator
from typing import Any

import docker

from loopbed_orchestrator.hosts.containers import remove

PROJECT_LABEL, SERVICE_LABEL = "com.docker.compose.project", "com.docker.compose.service"
NUMBER_LABEL = "com.docker.compose.container-number"
ONE_OFF_LABEL = "com.docker.compose.oneoff"
_NAME = re.compile(r"loopbed-(\d+-\d+-[0-9a-f]+)-[0-9a-f]{4}")


def owner_of(project: str) -> str:
    """The owner's label; nothing if the project is not one of ours."""
    return found[1] if (found := _NAME.fullmatch(project)) else ""


def remove_projects(client: Any, chosen: Callable[[str], bool]) -> Iterator[str]:
    """Their containers, networks and volumes. Yields what it has removed.

    The label is not enough: Compose also puts it on a volume whose name the user has fixed.
    """

    def is_chosen(name: str, labels: dict[str, str]) -> bool:
        return name.startswith(labels[PROJECT_LABEL]) and chosen(labels[PROJECT_LABEL])

    labelled = {"label": PROJECT_LABEL}
    for each in client.api.containers(all=True, filters=labelled):
        name = min(each["Names"] or [""], key=lambda own: own.count("/")).lstrip("/")
        # Compose puts a container's id before its name while it makes it anew.
        if is_chosen(re.sub("^[0-9a-f]{12}_", "", name), each["Labels"]):
            with contextlib.suppress(docker.errors.NotFound):
                client.api.remove_container(each["Id"], force=True, v=True)
            yield f"container {name}"
    for network in client.networks.list(filters=labelled):
        if is_chosen(network.name, network.attrs["Labels"]):
            remove(network)
            yield f"network {network.name}"
    for volume in client.volumes.list(filters=labelled):
        if is_chosen(volume.name, volume.attrs["Labels"]):
            with contextlib.suppress(docker.errors.NotFound):
                volume.remove()
            yield f"volume {volume.name}"


def remove_images(client: Any, chosen: Callable[[str], bool]) -> Iterator[str]:
    """The tags that Compose named after the projects. An image with another tag stays."""
    for image in client.api.images(filters={"dangling": True, "label": PROJECT_LABEL}):
        if chosen(image["Labels"][PROJECT_LABEL]):  # a later build has taken its name
            with contextlib.suppress(docker.errors.APIError):
                client.api.remove_image(image["Id"])
    for image in client.api.images(filters={"reference": "loopbed-*"}):
        for tag in image.get("RepoTags") or []:
            if (found := _NAME.match(tag)) and chosen(found[0]):
                with contextlib.suppress(docker.errors.APIError):  # another copy is using it
                    client.api.remove_image(tag)
                    yield f"image {tag}"
