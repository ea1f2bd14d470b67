"""Prints the project's dependencies, so that an image can install them before its code."""

import tomllib
from pathlib import Path

if __name__ == "__main__":
    print("\n".join(tomllib.loads(Path("pyproject.toml").read_text())["project"]["dependencies"]))
