"""`gappy evaluate`."""

import json as json_format
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from gappy.snapshots import AUTOMATIC, Selection, SnapshotFile
from gappy.terminal.console import print_table

from .. import evaluate as evaluating


def evaluate(
    model: Path,
    /,
    *snapshots: SnapshotFile,
    sensors: Path,
    selection: Selection = AUTOMATIC,
    noise: float = 0.0,
    known_initial_state: bool = False,
    tracking: Annotated[bool, Parameter(negative="--no-tracking")] = True,
    weighted: bool = False,
    smooth: bool = False,
    ahead: str | None = None,
    seed: int = 0,
    json: bool = False,
    report: Path | None = None,
) -> None:
    """Measure a model and its sensors against snapshots, with the daemon's own solver.

    Example: `gappy evaluate plate.gappy test.zarr --sensors sensors.csv --noise 0.01`

    Parameters
    ----------
    model
        The file that `gappy train` wrote.
    snapshots
        The true fields, and the model's inputs. Each run is solved by itself, from readings alone.
    sensors
        The sensor table.
    noise
        Uniform noise within this share of each variable's largest absolute value; 0.01 is 1%.
        Inputs get none.
    known_initial_state
        The paper's protocol: start from each run's true first field, then fit frame by frame.
    tracking
        Weigh in earlier frames. Without it each frame is fitted alone, as in the paper.
    weighted
        The paper's residual-weighted Gauss-Newton, frame by frame.
    smooth
        Judge the fields of `export --smooth`, and give the live error beside theirs.
    ahead
        Also judge forecasts over this time, such as 300 or 5min, beside assuming no change.
    seed
        For the noise.
    json
        Print the results as one JSON object.
    report
        Also write tables and figures into this folder.
    """
    figures = evaluating.evaluate(
        model,
        *snapshots,
        sensors=sensors,
        **asdict(selection),
        noise=noise,
        known_initial_state=known_initial_state,
        tracking=tracking,
        weighted=weighted,
        smooth=smooth,
        ahead=ahead,
        seed=seed,
        report=report,
    )
    if json:
        print(json_format.dumps(figures))
        return
    runs = [{"run": number} | own for number, own in enumerate(figures.pop("runs"))]
    print_table("Each run", list(runs[0]), [list(own.values()) for own in runs])
    variables = [{"variable": name} | own for name, own in figures.pop("variables").items()]
    print_table("All runs", ["figure", "value"], figures.items())
    print_table("Each variable", list(variables[0]), [list(own.values()) for own in variables])
