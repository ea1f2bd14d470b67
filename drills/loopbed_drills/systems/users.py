"""The users as whom processes run, when loopbed is root."""

from __future__ import annotations

import os
from collections.abc import Collection
from pathlib import Path

from loopbed_core.errors import Invalid, quoted


def is_root() -> bool:
    return os.geteuid() == 0


def identity(user: str) -> tuple[list[int], dict[str, str]]:
    """The user's id and those of its groups, its own first; and what a login would set."""
    import pwd

    try:
        found = pwd.getpwuid(int(user)) if user.isdigit() else pwd.getpwnam(user)
    except (KeyError, OverflowError):
        raise Invalid(f"there is no user {quoted(user)}") from None
    ids = [found.pw_uid, found.pw_gid, *os.getgrouplist(found.pw_name, found.pw_gid)]
    return ids, {"HOME": found.pw_dir, "USER": found.pw_name, "LOGNAME": found.pw_name}


def hand_over(folder: Path, users: Collection[str]) -> None:
    """Let them write to a copy's folder, and to what `setup` has put there."""
    folder.parent.chmod(0o711)
    if len(users) > 1:
        folder.chmod(0o1777)
        return
    folder.chmod(0o700)
    (user, group, *_), _ = identity(*users)
    for parent, folders, files in os.walk(folder):
        for path in [parent, *(os.path.join(parent, name) for name in folders + files)]:
            os.lchown(path, user, group)
