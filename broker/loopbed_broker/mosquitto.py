"""Mosquitto's configuration: `mosquitto.conf`, a listener, and a password file."""

from __future__ import annotations

import base64
import getpass
import hashlib
import os
import secrets
import shutil
from pathlib import Path

from loopbed_core.errors import InfrastructureError, InputError
from loopbed_core.system.package_data import shipped_file


def password_line(user: str, password: str) -> str:
    """A line of a password file, in the PBKDF2 form that `mosquitto_passwd` writes."""
    if ":" in user or not user.isprintable():
        raise InputError("Mosquitto takes no user name with ':' or a control character in it")
    salt, rounds = secrets.token_bytes(12), 101
    digest = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, rounds)
    encoded = "$".join(base64.b64encode(part).decode() for part in (salt, digest))
    return f"{user}:$7${rounds}${encoded}\n"


def command(folder: Path, listener: str, user: str | None, password: str | None) -> list[str]:
    """Write the configuration into `folder`, and give the command that starts Mosquitto on it."""
    search = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin", "/usr/local/sbin"])
    if not (program := shutil.which("mosquitto", path=search)):
        raise InfrastructureError(
            "mosquitto is not installed; install it, or use --broker embedded"
        )
    lines = [shipped_file("broker/mosquitto.conf").read_text(), f"listener {listener}"]
    if hasattr(os, "getuid") and os.getuid() == 0:
        # It would otherwise become the user `mosquitto`, who cannot read our private folder.
        lines.append(f"user {getpass.getuser()}")
    if user and password:
        passwords = folder / "passwords"
        passwords.touch(mode=0o600)
        passwords.write_text(password_line(user, password))
        lines += ["allow_anonymous false", f"password_file {passwords}"]
    else:
        lines.append("allow_anonymous true")
    (folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")
    return [program, "-c", str(folder / "mosquitto.conf")]
