"""Installs the project for `make`. It shows that it is at work, and compiles nothing."""

import platform
import subprocess
import sys
import tempfile


def install(target: str, *options: str) -> str:
    """Returns what pip said, if it failed."""
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    with tempfile.TemporaryFile("w+", errors="replace") as said:
        command = [*pip, "--only-binary=:all:", *options, "--editable", target]
        with subprocess.Popen(command, stdout=said, stderr=said) as process:
            while process.poll() is None:
                try:
                    process.wait(2)
                except subprocess.TimeoutExpired:
                    print(".", end="", file=sys.stderr, flush=True)
        print(file=sys.stderr)
        said.seek(0)
        return (said.read() or "pip failed") if process.returncode else ""


def main(target: str) -> str | None:
    python = f"Python {platform.python_version()}"
    print(
        f"installing loopbed for {python}, once; about a minute",
        end="",
        file=sys.stderr,
        flush=True,
    )
    if not install(target, "--constraint", "constraints.txt"):
        return None
    print(
        "the tested versions cannot be had here; trying the newest",
        end="",
        file=sys.stderr,
        flush=True,
    )
    if problem := install(target):
        return (
            f"{problem.strip()}\nIf a package has no wheel for {python} here, use another, as in "
            f"`make PYTHON=python3.12`; or compile it, which is slow: "
            f"{sys.executable} -m pip install -e ."
        )
    return None


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]))
