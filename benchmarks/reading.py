"""How reading snapshots grows with their number: `python -m benchmarks.reading`.

Each format is written with some steps and with ten times as many, and read in a new process.
"""

import re
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import chdir
from multiprocessing import get_context
from pathlib import Path

import h5py
import meshio
import numpy as np

from gappy.arrays import Floats
from gappy.snapshots import open_snapshots
from gappy.terminal.console import print_table

SIDE, STEPS = 200, 400  # the fewer steps fill two blocks of values

TICKS = np.arange(float(SIDE))
POINTS = np.stack(np.meshgrid(TICKS, TICKS), axis=-1).reshape(-1, 2)
CORNERS = np.arange(SIDE**2).reshape(SIDE, SIDE)[:-1, :-1].reshape(-1, 1)
QUADS = [("quad", CORNERS + np.array([0, 1, SIDE + 1, SIDE]))]
FIELD = (300 + np.sin(POINTS / 9).sum(axis=1)).round(3)


def lines(values: Floats, separator: str = " ") -> str:
    return "".join(separator.join(map(str, row)) + "\n" for row in values.tolist())


def repeated(folder: Path, steps: int, first: Path) -> Path:
    for step in range(1, steps):
        (folder / f"{step}{first.suffix}").hardlink_to(first)
    return folder


def vtu(folder: Path, steps: int) -> Path:
    meshio.Mesh(np.pad(POINTS, [(0, 0), (0, 1)]), QUADS, {"T": FIELD}).write(folder / "0.vtu")
    return repeated(folder, steps, folder / "0.vtu")


def points(folder: Path, steps: int) -> Path:
    (folder / "0.csv").write_text("x,y,T\n" + lines(np.column_stack([POINTS, FIELD]), ","))
    return repeated(folder, steps, folder / "0.csv")


def matrices(folder: Path, steps: int) -> Path:
    (folder / "0.csv").write_text(lines(FIELD.reshape(SIDE, SIDE), ","))
    return repeated(folder, steps, folder / "0.csv")


def xdmf(folder: Path, steps: int) -> Path:
    with chdir(folder), meshio.xdmf.TimeSeriesWriter("a.xdmf") as writer:
        writer.write_points_cells(POINTS, QUADS)
        for step in range(steps):
            writer.write_data(step, point_data={"T": FIELD})
    return folder / "a.xdmf"


def hdf5(folder: Path, steps: int) -> Path:
    with h5py.File(folder / "a.h5", "w") as root:
        root["x"], root["y"] = POINTS.T
        for step in range(steps):
            root[f"step_{step}/T"] = FIELD
    return folder / "a.h5"


def comsol(folder: Path, steps: int) -> Path:
    with (folder / "a.txt").open("w") as file:
        file.write(f"% Dimension: 2\n% Expressions: {steps}\n% x y")
        file.write("".join(f" T (K) @ t={step}" for step in range(steps)) + "\n")
        for (x, y), value in zip(POINTS, FIELD, strict=True):
            file.write(f"{x} {y}{f' {value}' * steps}\n")
    return folder / "a.txt"


def tecplot(folder: Path, steps: int) -> Path:
    with (folder / "a.dat").open("w") as file:
        file.write("VARIABLES = X Y T\n")
        values = lines(FIELD.reshape(SIDE, SIDE))
        for step in range(steps):
            file.write(f"ZONE I={SIDE} J={SIDE} DATAPACKING=BLOCK SOLUTIONTIME={step}\n")
            file.write(("VARSHARELIST=([1,2])\n" if step else lines(POINTS.T)) + values)
    return folder / "a.dat"


def read(path: Path) -> tuple[int, float, float]:
    """Snapshots, processor seconds and the most MB, for opening and one more pass."""
    start = time.process_time()
    count = sum(map(len, open_snapshots([path]).blocks()))
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return count, time.process_time() - start, int(peak[1]) / 1024 if peak else np.nan


def measure(write: Callable[[Path, int], Path], steps: int) -> tuple[float, float]:
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, get_context("spawn")) as pool,
    ):
        count, seconds, megabytes = pool.submit(read, write(Path(folder), steps)).result()
    assert count == steps
    return seconds, megabytes


def main() -> None:
    rows = []
    for write in (vtu, xdmf, hdf5, points, matrices, comsol, tecplot):
        if write.__name__ in (sys.argv[1:] or [write.__name__]):
            few, many = measure(write, STEPS), measure(write, 10 * STEPS)
            rows.append([write.__name__, *few, many[0] / few[0], many[1] / few[1]])
    title = f"{STEPS} steps of {SIDE**2} points, and ten times as many"
    print_table(title, ["format", "seconds", "MB", "time x", "memory x"], rows)


if __name__ == "__main__":
    main()
