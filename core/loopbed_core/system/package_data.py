"""Files that lie beside the packages in a checkout, and inside the wheel once installed."""

from pathlib import Path


def shipped_file(name: str) -> Path:
    """A file by its path from the project's root."""
    here = Path(__file__).parents[1]
    packaged = here / "data" / name
    return packaged if packaged.exists() else here.parent.parent / name
