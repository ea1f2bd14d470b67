"""Field data: from a table as people keep it to fitted laws.

Each part imports only from those after it: `fitting`, `observing`, `asking`, `shapes`,
`building`, `layout`, `reading`, `words`.
"""

from pathlib import Path

#: Each shape has a file of its name. So `--help` can list them without loading NumPy.
SHAPE_NAMES = sorted(
    path.stem.replace("_", "-") for path in Path(__file__).parent.glob("shapes/[!_]*.py")
)
