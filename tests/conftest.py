import os
import shutil
from functools import cache
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

import gappy
from gappy.snapshots import open_snapshots
from gappy.terminal.cli import main
from gappy.terminal.console import configure_logging
from tests.support import plume, rod
from tests.support.processes import MOSQUITTO, Daemon, Mosquitto
from tests.support.sharing import made, shared_folder, written
from tests.support.site import Site

# Two test processes, and their daemons, already fill two cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")
Daemon.forks = True
configure_logging()
settings.register_profile("untimed", deadline=None, suppress_health_check=[HealthCheck.too_slow])
settings.load_profile("untimed")

# The longest files, so that no worker is left alone with one at the end. The first and the third
# begin without kernels, which the second compiles meanwhile on the other worker.
FIRST = [
    "sensorsim/test_solve.py",
    "checking/test_check.py",
    "training/test_paper.py",
    "training/test_train.py",
    "gappy/test_tracker.py",
    "live/test_run.py",
    "live/test_faults.py",
    "store/test_power.py",
    "daemon/test_archives.py",
    "store/test_writer.py",
    "store/test_verify.py",
    "terminal/test_cluster.py",
    "web/test_page.py",
    "live/test_fleet.py",
    "training/test_variables.py",
    "tests/test_mismatch.py",
]


def pytest_configure(config):
    config.option.loadscopereorder = False  # xdist would begin with the files of most tests


def pytest_collection_modifyitems(items):
    ranks = {name: rank for rank, name in enumerate(FIRST)}
    items.sort(key=lambda item: ranks.get("/".join(item.path.parts[-2:]), len(FIRST)))


def need(program, found):
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{program} is not installed")
    return found


@pytest.fixture(scope="session")
def plant(tmp_path_factory):
    """The plume problem: snapshots, a trajectory model, its sensors, and other models on demand."""
    folder = shared_folder(tmp_path_factory, "plant")
    train = written(folder / "train.nc", plume.training_runs().to_netcdf)
    test = written(folder / "test.nc", plume.unseen_runs().to_netcdf)

    def model_file(decoder):
        options = {
            "trajectory": [],
            "pod": ["--latent", "10"],
            "modal": ["--latent", "4", "--steps", "2500"],
            "sparse": ["--latent", "4", "--steps", "2500", "--block", "60"],
        }[decoder]
        return made(folder / f"{decoder}.gappy", "train", train, "--decoder", decoder, *options)

    sensors = made(folder / "sensors.csv", "place", model_file("trajectory"))
    return SimpleNamespace(
        train=train,
        test=test,
        sensors_file=sensors,
        sensors=gappy.read_sensors(sensors),
        model_file=model_file,
        model=cache(lambda decoder="trajectory": gappy.load(model_file(decoder))),
        unseen=open_snapshots([test]).in_memory(),
        truth=plume.unseen_runs().field.values,
    )


@pytest.fixture
def site(plant, tmp_path):
    return Site(tmp_path, plant.model_file("trajectory"), plant.sensors_file, plant.truth[0])


@pytest.fixture(scope="session")
def driven(tmp_path_factory):
    """The rod: a model of the drawn one with its inputs, and six sensors."""
    folder = shared_folder(tmp_path_factory, "driven")
    train = written(folder / "train.nc", rod.runs(4, 200).to_netcdf)
    options = "--decoder", "pod", "--latent", 4, "--input", "heater", "--input", "fan"
    model = made(folder / "rod.gappy", "train", train, *options)
    sensors = made(folder / "rod.csv", "place", model, "--count", 6)
    return SimpleNamespace(model_file=model, sensors_file=sensors)


@pytest.fixture
def rig(driven, tmp_path):
    """A site whose rod is not as it was drawn."""
    return rod.site(tmp_path, driven, as_built=True)


@pytest.fixture
def mosquitto(tmp_path):
    """Makes brokers, not yet started, and stops them afterwards."""
    need("mosquitto", MOSQUITTO and shutil.which("mosquitto_pub"))
    brokers = []
    yield lambda *extra: brokers.append(Mosquitto(tmp_path, *extra)) or brokers[-1]
    for broker in brokers:
        broker.stop()


@pytest.fixture
def broker(mosquitto):
    return mosquitto().start()


@pytest.fixture(scope="session")
def chromium():
    names = ("chromium", "chromium-browser", "google-chrome")
    return need("chromium", next(filter(None, map(shutil.which, names)), None))


@pytest.fixture
def cli(capsys):
    """Runs `gappy` in this process, and checks its exit code. Returns what it printed."""

    def run(*arguments, code=0):
        capsys.readouterr()
        try:
            main([str(argument) for argument in arguments])
            exited = 0
        except SystemExit as stop:
            exited = stop.code
        printed = capsys.readouterr()
        assert exited == code, printed.err
        return printed

    return run
