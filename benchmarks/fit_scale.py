"""How `loopbed fit` grows from 100,000 rows to a million."""

import tempfile
from pathlib import Path

import numpy as np
from measure import LOOPBED, measure


def write_log(path: Path, rows: int, dates: bool) -> None:
    rng, shape = np.random.default_rng(1), (rows // 50, 50)
    down = rng.lognormal(8, 1, shape)
    end = np.cumsum(rng.weibull(0.8, shape) * 1e6 + down, axis=1) + 1.6e9
    times = [
        each.ravel().round().astype("datetime64[s]" if dates else int) for each in (end - down, end)
    ]
    lines = (
        f"host-{row // 50},{a},{b},disk\n" for row, (a, b) in enumerate(zip(*times, strict=True))
    )
    path.write_text("host,start,end,cause\n" + "".join(lines))


def main() -> None:
    for dates in (False, True):
        used = []
        with tempfile.TemporaryDirectory() as folder:
            for rows in (100_000, 1_000_000):
                write_log(path := Path(folder, "log.csv"), rows, dates)
                used.append(measure(*LOOPBED, "fit", path, "--time-unit=s", memory=True))
        small, large = used
        print(
            f"fit, {'dates' if dates else 'numbers'}: ten times the rows take "
            f"{large.seconds / small.seconds:.1f}x the time ({large.seconds:.0f} s), "
            f"in {large.megabytes:.0f} MB"
        )


if __name__ == "__main__":
    main()
