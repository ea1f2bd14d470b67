"""Bind mounts. A copy gets copies of those that are writable, in a volume of its own.

The engine unpacks them, so they keep their owners, and can be removed, with no root on our side.
"""

from __future__ import annotations

import contextlib
import io
import os
import stat
import tarfile
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from loopbed_core import limits
from loopbed_drills.systems.compose.labels import PROJECT_LABEL

#: The most that is copied of one mount, and what a file counts as at the least.
MOST_BYTES, _BLOCK = 1024 * limits.MIB, 4096
_HARMLESS = {Path("/dev", name) for name in ("null", "zero", "random", "urandom")}
_OF_THE_KERNEL = "/dev", "/proc", "/sys"


class Mount(NamedTuple):
    #: A path on the host, or the name of a volume; nothing for a volume with no name.
    source: str
    target: str
    is_bind: bool
    writable: bool

    @classmethod
    def of(cls, written: Any) -> Mount:
        if isinstance(written, Mapping):
            source, is_bind = written.get("source") or "", written.get("type") == "bind"
            target, mode = written["target"], "ro" if written.get("read_only") else "rw"
            mode += f",{(written.get('bind') or {}).get('selinux')}"
        else:
            source, target, mode, *_ = (
                [*written.split(":"), ""] if ":" in written else ["", written, ""]
            )
            is_bind = os.path.isabs(source)
        # Under SELinux, `Z` takes the files away from every other container, the user's too.
        options = mode.split(",")
        return cls(source, target, is_bind, "ro" not in options or "Z" in options)


def _with_source(written: Any, source: Path) -> Any:
    if isinstance(written, Mapping):
        return {**written, "source": str(source)}
    return f"{source}:{written.partition(':')[2]}"


def _walk(path: str) -> Iterator[tuple[str, os.stat_result]]:
    """Links are not followed. What vanishes meanwhile is left out, as the user's own may run."""
    with contextlib.suppress(FileNotFoundError):
        yield path, (status := os.lstat(path))
        for name in os.listdir(path) if stat.S_ISDIR(status.st_mode) else []:
            yield from _walk(os.path.join(path, name))


def _why_not_copied(source: Path) -> str:
    if any(map(source.is_relative_to, _OF_THE_KERNEL)):
        return "is the kernel's"
    size = 0
    try:
        if source.exists() and not (source.is_dir() or source.is_file()):
            return "is a device or a pipe"
        for path, status in _walk(str(source)):
            if stat.S_ISREG(status.st_mode) and not os.access(path, os.R_OK):
                return "cannot be read whole"
            if (size := size + max(status.st_size, _BLOCK)) > MOST_BYTES:
                return f"is larger than {MOST_BYTES // 2**30} GiB"
    except OSError:
        return "cannot be read whole"
    return ""


def _has_socket(source: Path) -> bool:
    """A socket takes writes even where it is mounted read-only."""
    with contextlib.suppress(OSError):
        return source.is_socket() or any(each.is_socket() for each in source.iterdir())
    return False


@dataclass
class Plan:
    #: The paths that are copied. None lies within another.
    roots: list[Path] = field(default_factory=list)
    #: What cannot be, in words.
    shared: list[str] = field(default_factory=list)
    #: Those that are mounted and do not exist, which Docker would make.
    missing: set[Path] = field(default_factory=set)

    def place(self, source: Path) -> Path | None:
        """Where its copy is, within the volume."""
        for index, root in enumerate(self.roots):
            if source.is_relative_to(root):
                return Path(str(index)) / source.relative_to(root)
        return None


def plan(services: Mapping[str, Any], own: Path) -> Plan:
    """`own` is the copy's folder, which needs no copying."""
    binds = [
        (Path(os.path.realpath(mount.source)), mount.writable, name)
        for name, keys in services.items()
        for mount in map(Mount.of, keys.get("volumes") or [])
        if mount.is_bind
    ]
    made = Plan()
    for source, writable, name in sorted(binds, key=lambda each: (each[0], not each[1])):
        if source.is_relative_to(own) or source in _HARMLESS:
            continue
        if is_missing := not os.path.lexists(source) and _why_not_copied(source) == "":
            made.missing.add(source)
        if os.path.exists(source) and source.is_socket():
            made.shared.append(f"{name} mounts the socket {source}")
        elif made.place(source):
            continue
        elif writable and (reason := _why_not_copied(source)):
            made.shared.append(f"{name} can write to {source}, which {reason}")
        elif writable or is_missing:
            made.roots.append(source)
        elif _has_socket(source):
            made.shared.append(f"{name} mounts {source}, which holds a socket")
    return made


def redirect(services: Mapping[str, Any], made: Plan, folder: Path) -> None:
    """Change the services to mount the copies, which are in this folder of the engine's."""
    for keys in services.values():
        written = keys.get("volumes") or []
        targets = {Mount.of(each).target for each in written}
        for index, mount in enumerate(list(map(Mount.of, written))):
            source = Path(os.path.realpath(mount.source))
            if mount.is_bind and (place := made.place(source)) and not source.is_socket():
                written[index] = _with_source(written[index], folder / place)
            elif mount.is_bind:  # through it, it must see what other services write to their copy
                for root in (each for each in made.roots if each.is_relative_to(source)):
                    target = str(mount.target / root.relative_to(source))
                    if target not in targets and root not in made.missing:
                        mode = "rw" if mount.writable else "ro"
                        written.append(f"{folder / str(made.roots.index(root))}:{target}:{mode}")


def _entry(path: str, status: os.stat_result, name: Path) -> Iterator[bytes]:
    """tarfile itself would fail on a file that shrinks while it is read."""
    entry = tarfile.TarInfo(str(name))
    entry.mode, entry.mtime = stat.S_IMODE(status.st_mode), int(status.st_mtime)
    entry.uid, entry.gid = status.st_uid, status.st_gid
    with contextlib.suppress(FileNotFoundError):
        if stat.S_ISDIR(status.st_mode):
            entry.type = tarfile.DIRTYPE
            yield entry.tobuf()
        elif stat.S_ISLNK(status.st_mode):
            entry.type, entry.linkname = tarfile.SYMTYPE, os.readlink(path)
            yield entry.tobuf()
        elif stat.S_ISREG(status.st_mode):
            with open(path, "rb") as file:
                left = entry.size = os.fstat(file.fileno()).st_size
                yield entry.tobuf()
                while size := min(left, limits.MIB):
                    left -= size
                    yield file.read(size).ljust(size + -size % tarfile.BLOCKSIZE, b"\0")


def _archive(made: Plan, check: Callable[[], None]) -> Iterator[bytes]:
    for index, root in enumerate(made.roots):
        for path, status in _walk(str(root)):
            for piece in _entry(path, status, str(index) / Path(path).relative_to(root)):
                check()
                yield piece
    for place in filter(None, map(made.place, sorted(made.missing))):
        entry = tarfile.TarInfo(str(place))
        entry.type, entry.mode = tarfile.DIRTYPE, 0o755
        yield entry.tobuf()
    yield bytes(2 * tarfile.BLOCKSIZE)


def copy(client: Any, project: str, made: Plan, check: Callable[[], None]) -> Path:
    """Returns the engine's folder that holds the copies. `check` raises to cut it short."""
    name, labels = f"{project}-mounts", {PROJECT_LABEL: project}
    volume = client.volumes.create(name, labels=labels)
    # The engine unpacks only into a container. This one is empty, and is never started.
    with tarfile.open(fileobj=(empty := io.BytesIO()), mode="w") as tar:
        tar.addfile(tarfile.TarInfo(name))
    client.api.import_image_from_data(empty.getvalue(), repository=name)
    holder = client.containers.create(
        name, ["none"], name=name, labels=labels, volumes=[f"{name}:/copies"], network_mode="none"
    )
    try:
        holder.put_archive("/copies", _archive(made, check))
    finally:
        holder.remove(force=True)
        client.api.remove_image(name)
    return Path(volume.attrs["Mountpoint"])
