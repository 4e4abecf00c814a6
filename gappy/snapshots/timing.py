"""Times for snapshots that bring none, or whose own only count the steps."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..terminal.console import log
from .numbering import numbered_runs
from .runs import Run, Snapshots, Timing

Parts = Sequence[tuple[str, Snapshots]]


def in_order_of_names(parts: Parts) -> Parts:
    """Files of one array each are separate cases, until the user gives them a step."""
    runs = [run for _, part in parts for run in part.runs]
    is_untimed = all(p.runs[0].times is None or p.timing == Timing.COUNTED for _, p in parts)
    if not (is_untimed and 1 < len(parts) == sum(map(len, runs))):
        return parts
    found = []
    for number, (members, times, _) in enumerate(numbered_runs([name for name, _ in parts])):
        for member, time in zip(members, times, strict=True):
            labels = runs[member].labels | {"run": np.array([float(number)])}
            run = replace(runs[member], times=np.array([time]), labels=labels)
            found.append((parts[member][0], replace(parts[member][1], runs=[run])))
    return found


def stepped(snapshots: Snapshots, step: float, name: str) -> Snapshots:
    """A gap in the numbering stays a gap in time."""

    def timed(run: Run) -> Run:
        counts = np.arange(len(run), dtype=float)
        if run.times is not None and len(run) > 1:
            shares = (run.times - run.times[0]) / np.diff(run.times).min()
            counts = shares.round() if np.allclose(shares, shares.round(), 0, 0.01) else counts
        labels = {name: values for name, values in run.labels.items() if name != "run"}
        return replace(run, times=step * counts, labels=labels)

    if snapshots.timing == Timing.FILE and snapshots.step:
        log.warning("--step replaces the files' own times", file=name, their_step=snapshots.step)
    runs = list(map(timed, snapshots.runs))
    return replace(snapshots, runs=runs, timing=Timing.STEP, calendar=False)


def warn_of_guesses(snapshots: Snapshots, name: str) -> None:
    if snapshots.timing in (Timing.NAMES, Timing.COUNTED) and snapshots.step:
        log.warning(
            "the files have no times; pass --step with the seconds between snapshots",
            file=name,
            times=str(snapshots.timing),
        )
