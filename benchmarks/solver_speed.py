"""The time of one frame, beside baselines."""

import time
import tracemalloc
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import count, product

import numpy as np
from pysensors import SSPOR
from pysensors.basis import SVD
from scipy import special

import gappy
from gappy import Sensors, Tracker
from gappy.arrays import Floats, Ints
from gappy.decoders import Sparse
from gappy.geometry import Coordinate, Geometry
from gappy.model import Model
from gappy.terminal.console import print_table
from gappy.tracker import Estimates
from gappy_sensorsim import example

from .common import NOISE_STD, model_file, snapshots
from .wake_cases import VARIABLES, tap_cases, wake_model

Work = tuple[Callable[[], object], int]  # and the frames in it

_TURNS, _SECONDS = 2, 2.0  # for which work is repeated, at least
_SETTLED = 257  # frames; the next review that is not asked for comes after 512


def microseconds(works: dict[str, Work]) -> dict[str, float]:
    """A frame's share of the fastest run of each, since a shared machine only ever adds.

    They take turns, so that all meet the machine in the same moods.
    """
    seconds: dict[str, list[float]] = {name: [] for name in works}
    for turn in count():
        if turn >= _TURNS and sum(map(sum, seconds.values())) > _SECONDS:
            break
        for name, (work, _) in works.items():
            began = time.thread_time()
            work()
            seconds[name].append(time.thread_time() - began)
    return {name: 1e6 * min(seconds[name]) / frames for name, (_, frames) in works.items()}


def papers_step(
    decoder: Sparse, nodes: Ints, start: Floats, readings: Floats
) -> Callable[[], None]:
    """For each frame: five subnet Jacobians with `pinv`, then one CSR decode."""
    layer = decoder.output_layer.astype(float)
    bias, weights = decoder.hidden[0].astype(float), decoder.hidden[1:].T.astype(float)
    units = np.unique(layer[nodes].indices)
    sub_layer, sub_weights, sub_bias = layer[nodes][:, units], weights[units], bias[units]

    def work() -> None:
        latent = start
        for measured in readings - decoder.mean[nodes]:
            for _ in range(5):
                inputs = sub_weights @ latent + sub_bias
                gate = special.expit(inputs)
                jacobian = sub_layer @ ((gate * (1 + inputs * (1 - gate)))[:, None] * sub_weights)
                latent = latent + np.linalg.pinv(jacobian) @ (
                    measured - sub_layer @ (inputs * gate)
                )
            inputs = weights @ latent + bias
            _ = decoder.mean + layer @ (inputs * special.expit(inputs))

    return work


def _noisy(tracker: Tracker, mismatched: bool = False, frames: int = 601) -> Floats:
    """A mismatched plant is 5% too warm, and has a warm patch of 0.05."""
    geometry, truth = gappy.load(example.MODEL).geometry, example.load_run().reshape(601, -1)
    if mismatched:
        x, y = geometry.positions.T
        truth = 1.05 * truth + 0.05 * np.exp(-2 * ((x - 0.3) ** 2 + (y + 0.2) ** 2))
    exact, random = (
        (tracker.sensors.sampling(geometry) @ truth[:frames].T).T,
        np.random.default_rng(0),
    )
    noise = random.normal(0, NOISE_STD, exact.shape)
    return np.ascontiguousarray(exact + noise + random.normal(0, tracker.sensors.accuracy / 2))


def _works(
    tracker: Tracker, readings: Floats | None = None, learning: bool = True, settled: int = 0
) -> dict[str, Work]:
    """Over one run from a cold start. `learning` includes the reviews, which are densest then.

    Or over the frames after the first `settled`.
    """
    readings = np.ascontiguousarray(_noisy(tracker) if readings is None else readings)
    times, start = tracker.model.atlas.step * np.arange(len(readings)), tracker.fresh()
    start.update_many(readings[:settled], times[:settled])
    readings, times, saved = readings[settled:], times[settled:], start.saved()

    def begun() -> Tracker:
        return tracker.restored(saved) if settled else tracker.fresh(learning=learning)

    frames = list(zip(readings, times.tolist(), strict=True))

    def alone() -> None:
        own = begun()
        for frame in frames:
            _ = own.update(*frame).field

    def solve() -> Estimates:
        return begun().update_many(readings, times)

    def batched() -> None:
        estimates = solve()
        columns = estimates.latent, estimates.discrepancy, estimates.reach
        for batch in zip(*(np.array_split(column, 3) for column in columns), strict=True):
            tracker.model.expand(tracker.values(*batch))

    return {work.__name__: (work, len(frames)) for work in (alone, batched, solve)}


def _predict_each(rival: SSPOR, frames: Floats, method: str | None) -> None:
    for readings in frames:
        rival.predict(readings, method=method)


def frame() -> None:
    sensors, rows = gappy.read_sensors(example.SENSORS), []
    options = {"sparse": (), "modal": (), "trajectory": (), "pod": ("--latent", 12)}
    trackers = {
        kind: Tracker(gappy.load(model_file("advection", kind, *extra)), sensors, NOISE_STD)
        for kind, extra in options.items()
    }
    sparse, truth = trackers["sparse"], example.load_run().reshape(-1, 3600)
    nodes = sensors.sampling(sparse.model.geometry).indices
    start = sparse.fresh().update(truth[0, nodes]).latent
    paper = {
        "the paper's step": (papers_step(sparse.model.decoder, nodes, start, truth[:20, nodes]), 20)
    }

    train = np.concatenate(list(snapshots("advection", "train").blocks()))
    rival = SSPOR(SVD(12), n_sensors=12).fit(train)
    picked = truth[:, rival.selected_sensors].astype(float)
    # Of its two reconstructions, the faster one counts.
    pysensors: dict[str, Work] = {
        f"PySensors, {method or 'default'}": (
            partial(_predict_each, rival, picked, method),
            len(picked),
        )
        for method in (None, "unregularized")
    }
    modal, mismatched = trackers["modal"], _noisy(trackers["modal"], mismatched=True)
    cases = [(kind, "default", _works(own)) for kind, own in trackers.items()] + [
        ("pod", "no learning", _works(trackers["pod"], learning=False)),
        ("modal", "mismatched", _works(modal, mismatched)),
        ("modal", "between reviews", _works(modal, mismatched[:512], settled=_SETTLED)),
    ]
    for kind, case, works in cases:
        baselines = pysensors if kind == "pod" else paper
        own = microseconds(works | baselines)
        baseline, name = min((own[name], name) for name in baselines)
        ratios = baseline / own["alone"], baseline / own["batched"]
        figures = baseline, own["alone"], ratios[0], own["batched"], ratios[1]
        rows.append([kind, case, name, *figures])
    columns = [
        "decoder",
        "case",
        "baseline",
        "its us",
        "update us",
        "times faster",
        "batched us",
        "times faster",
    ]
    print_table("One frame with its field", columns, rows)


def _ten_times_the_points(model: Model) -> Model:
    """The same field repeated ten times along y."""
    y = model.geometry.coordinates["y"].values
    ticks = y[0] + (y[1] - y[0]) * np.arange(10 * len(y))
    coordinates = model.geometry.coordinates | {"y": Coordinate(("y",), ticks)}
    geometry = Geometry(("y", "x"), np.ones((len(ticks), 60), bool), coordinates, ("x", "y"))
    repeated = {name: np.tile(getattr(model.decoder, name), 10) for name in ("mean", "basis")}
    decoder = replace(model.decoder, **repeated)
    return replace(model, geometry=geometry, decoder=decoder, error=np.tile(model.error, 10))


def scaling() -> None:
    model, sensors = gappy.load(example.MODEL), gappy.read_sensors(example.SENSORS)
    many = Sensors.at(np.random.default_rng(0).uniform(-1, 1, (120, 2)), "xy")
    cases = {
        "3,600 points, 12 sensors": (model, sensors),
        "36,000 points": (_ten_times_the_points(model), sensors),
        "120 sensors": (model, many),
    }
    works = {name: _works(Tracker(*case, NOISE_STD)) for name, case in cases.items()}
    times = {name: microseconds(own) for name, own in works.items()}
    usual = next(iter(times.values()))
    rows = [
        [name, *(f for part in ("solve", "batched") for f in (own[part], own[part] / usual[part]))]
        for name, own in times.items()
    ]
    print_table("Scaling", ["size", "solve us", "ratio", "with fields us", "ratio"], rows)
    _many_sensors()


def _scattered(number: int, accuracy: float) -> Sensors:
    sensors = Sensors.at(np.random.default_rng(0).uniform(-1, 1, (number, 2)), "xy")
    return replace(sensors, columns=sensors.columns | {"accuracy": number * [str(accuracy)]})


def _cost(model: Model, table: Sensors, mismatched: bool) -> list[float]:
    """Set-up in ms, a frame of a cold run in us, and the kB that are held and saved after it."""
    began = time.thread_time()
    tracker = Tracker(model, table, NOISE_STD)
    set_up, readings = time.thread_time() - began, _noisy(tracker, mismatched, 300)
    began = time.thread_time()
    tracker.update_many(readings)
    frame, saved = (time.thread_time() - began) / len(readings), tracker.saved()
    if not mismatched:  # short enough to repeat
        frame = microseconds({"": _works(tracker, readings)["solve"]})[""] / 1e6
    tracemalloc.start()
    again = tracker.restored(saved)
    again.update(readings[-1])
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    return [1e3 * set_up, 1e6 * frame, held / 1e3, sum(map(len, saved)) / 1e3]


def _many_sensors() -> None:
    """Each figure is followed by its ratio to that of a tenth as many sensors."""
    model, rows = gappy.load(model_file("advection", "modal")), []
    Tracker(model, _scattered(10, 0), NOISE_STD).compile()
    for mismatched, accuracy in product((False, True), (0.0, 0.01)):
        before = [np.nan] * 4
        for number in (10, 100, 1000):
            own = _cost(model, _scattered(number, accuracy), mismatched)
            figures = (f for now, then in zip(own, before, strict=True) for f in (now, now / then))
            rows.append([mismatched, accuracy, number, *figures])
            before = own
    columns = [c for name in ("set-up ms", "frame us", "held kB", "saved kB") for c in (name, "x")]
    print_table("Many sensors", ["mismatched", "accuracy", "sensors", *columns], rows)


def variables() -> None:
    """The wake from four taps, with models of the same kind for u, v and p, and for p alone."""
    case, rows = next(tap_cases()), []
    for (decoder, size), learning in product((("modal", 3), ("pod", 24)), (False, True)):
        times = []
        for names in (VARIABLES, ("p",)):
            model = wake_model(names, "--decoder", decoder, "--latent", size)[0]
            taps = Sensors.on(model, model.named("p").points.start + case.places[1])
            tracker = Tracker(model, taps, {"p": case.noise_std[0]})
            times.append(microseconds(_works(tracker, case.readings[0], learning)))
        for part in ("alone", "batched"):
            three, one = (own[part] for own in times)
            rows.append([f"{decoder} {size}", learning, part, one, three, three / one])
    columns = ["decoder", "learning", "", "p us", "u, v, p us", "ratio"]
    print_table("A frame with its fields", columns, rows)
