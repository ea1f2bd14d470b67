"""The system calls that are trapped. libseccomp knows their numbers, and compiles the filter."""

from __future__ import annotations

import ctypes
import mmap
import os
from dataclasses import dataclass
from functools import cache

_ALLOW, _NOTIFY = 0x7FFF0000, 0x7FC00000
_ON_OTHER_ARCHITECTURE, _MASKED_EQUAL = 2, 7
_MS_SYNC = 4

#: By name: the conditions under which it is trapped. Each is an argument, a mask and a value.
Rules = dict[str, list[tuple[int, int, int]]]

WRITES = ("write", "pwrite64", "writev", "pwritev", "pwritev2")
#: Those that write what they read from another descriptor.
COPIES = ("sendfile", "copy_file_range", "splice")
_SYNCS: Rules = {name: [] for name in ("fsync", "fdatasync", "sync", "syncfs", "io_uring_setup")}
_SYNCS["msync"] = [(2, _MS_SYNC, _MS_SYNC)]


@dataclass
class Seen:
    """What the calls of one part have shown."""

    wrote: bool = False
    synced: bool = False
    #: Why its writes and syncs cannot all be followed, if that is so.
    hidden: str = ""
    #: A file that it wrote outside `$DIR`, and one that it mapped to write to.
    outside: str = ""
    mapped: str = ""
    #: What else it does that makes writes survive a cut.
    spared: str = ""


class _Condition(ctypes.Structure):
    _fields_ = (
        ("argument", ctypes.c_uint),
        ("operator", ctypes.c_int),
        ("mask", ctypes.c_uint64),
        ("value", ctypes.c_uint64),
    )


def _rules(with_writes: bool) -> Rules:
    if not with_writes:  # a write to such a file is a sync, which would go unseen
        return _SYNCS | {
            name: [(flags, os.O_DSYNC, os.O_DSYNC)] for name, flags in (("open", 1), ("openat", 2))
        }
    shared_file = 3, mmap.MAP_SHARED | mmap.MAP_ANONYMOUS, mmap.MAP_SHARED
    others = "ftruncate", "fallocate", "io_submit"
    always: Rules = {name: [] for name in (*WRITES, *COPIES, *others)}
    return _SYNCS | always | {"mmap": [(2, mmap.PROT_WRITE, mmap.PROT_WRITE), shared_file]}


@cache
def _library() -> ctypes.CDLL:
    library = ctypes.CDLL("libseccomp.so.2")
    library.seccomp_init.restype = ctypes.c_void_p
    return library


def number(name: str) -> int:
    """It is negative if this architecture has no such call."""
    return int(_library().seccomp_syscall_resolve_name(name.encode()))


def names(with_writes: bool) -> dict[int, str]:
    return {number(name): name for name in _rules(with_writes)}


def _require(code: int) -> None:
    if code < 0:
        raise OSError(-code, f"libseccomp: {os.strerror(-code)}")


def program(with_writes: bool) -> bytes:
    """The filter, in BPF."""
    library = _library()
    context = ctypes.c_void_p(library.seccomp_init(_ALLOW))
    try:
        _require(library.seccomp_attr_set(context, _ON_OTHER_ARCHITECTURE, _ALLOW))
        for name, rule in _rules(with_writes).items():
            own = (_Condition(argument, _MASKED_EQUAL, *bits) for argument, *bits in rule)
            conditions = len(rule), (_Condition * len(rule))(*own)
            _require(library.seccomp_rule_add_array(context, _NOTIFY, number(name), *conditions))
        with open(os.memfd_create("filter"), "rb") as file:
            _require(library.seccomp_export_bpf(context, file.fileno()))
            file.seek(0)
            return file.read()
    finally:
        library.seccomp_release(context)
