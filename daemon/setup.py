"""One `[[stream]]` with its model and sensor table loaded and checked against each other."""

import hashlib
import json
import re
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from urllib.parse import quote, unquote

import numpy as np
from paho.mqtt.client import topic_matches_sub

from gappy.errors import InputError
from gappy.formats import model_file
from gappy.formats.config import ASSET, Stream
from gappy.formats.payload import BadMessageError
from gappy.formats.sensors import Sensors, encode_sensors, read_sensors
from gappy.formats.sparkplug import Topic
from gappy.formats.sparkplug_table import subscriptions
from gappy.formats.times import find_zone
from gappy.formats.topics import plain_topic
from gappy.formats.urls import archive_url
from gappy.solver.discrepancy import REACHES
from gappy.solver.state import Settings
from gappy.tracker import Tracker
from gappy.tracker.narrowing import narrowed

from .alarms.horizons import check_horizon
from .alarms.panel import Panel
from .ingest.devices import Devices
from .virtual import VirtualSensor, virtual_sensors

# The settings that a tracker takes. A store notes them, so that its frames can be solved again.
TUNING = ("noise_std", "time_scale", "tracking", "screening")

_MAX_ASSET_BYTES = 120  # as part of a file name


def topics_of(settings: Stream, sensors: Sensors) -> list[str]:
    """What a stream hears. Subscribing to these takes nothing from a shared subscription."""
    return list(dict.fromkeys(map(plain_topic, subscriptions_of(settings, sensors))))


def subscriptions_of(settings: Stream, sensors: Sensors) -> list[str]:
    """The filters that the daemon subscribes to. Any that serve the others go at the end."""
    own = sorted(set(sensors.texts("topic")) - {""})
    where = f"stream {settings.name!r}"
    if settings.topic and own:
        raise InputError(
            f"{where} has a topic, and so have the sensors in {sensors.source}; drop one"
        )
    if not (settings.topic or own):
        raise InputError(f"{where} needs a topic, or a topic column in {sensors.source}")
    if own and settings.frame_period is None:
        raise InputError(f"{where} needs frame_period, since its sensors publish by themselves")
    try:
        if len(set(map(plain_topic, own))) < len(own):
            raise ValueError("a topic is shared in one row and not in another; write them alike")
    except ValueError as error:
        raise InputError(f"{sensors.source}: {error}") from None
    return [settings.topic] if settings.topic else _with_births_and_deaths(own, sensors)


def _with_births_and_deaths(topics: list[str], sensors: Sensors) -> list[str]:
    """No two filters may overlap, or a broker would deliver twice."""
    for row, topic in enumerate(sensors.texts("topic")):
        pointer, place = sensors.texts("pointer")[row], Topic.parse(plain_topic(topic))
        where = f"{sensors.source}: sensor {sensors.ids[row]!r}"
        if place and topic != str(place):
            raise InputError(f"{where}: a Sparkplug B node cannot be shared; write {place}")
        if place and place.verb.endswith("BIRTH") and not pointer.startswith(("/", "$")):
            data = place._replace(verb=f"{place.verb[0]}DATA")
            raise InputError(f"{where}: births are heard anyway; write {data}")
    filters = subscriptions(sensors)
    return [own for own in topics if not any(topic_matches_sub(f, own) for f in filters)] + filters


def _with_plain_topics(sensors: Sensors) -> Sensors:
    if "topic" not in sensors.columns:
        return sensors
    topics = [plain_topic(topic) for topic in sensors.texts("topic")]
    return replace(sensors, columns=sensors.columns | {"topic": topics})


def sensor_digest(tracker: Tracker, plain: bool = False) -> str:
    """Of where the sensors are, and of what those read that are not `plain`.

    A plain sensor reads a model's only variable, at a point and in the model's units.
    """
    model, sensors, gauges = tracker.model, tracker.sensors, tracker.gauges
    geometry = model.geometry
    places: list[object] = sensors.positions(geometry).tolist()
    for row, own in zip(sensors.input_rows(model), model.inputs, strict=True):
        places[row] = own.name
    radii = sensors.radii(geometry) * gauges.mix.any(axis=1)
    reads = np.column_stack([gauges.zero, gauges.gain, radii, gauges.mix]) + 0.0  # not -0.0
    for row, read in enumerate(reads.tolist()):
        if not plain and (model.layers or read[:3] != [0, 1, 0]):
            places[row] = [places[row], [f"{number:.9g}" for number in read]]
    return hashlib.sha256(json.dumps([sensors.ids, places]).encode()).hexdigest()


class Setup:
    def __init__(self, settings: Stream) -> None:
        self.settings = settings
        self.model = model_file.load(settings.model)
        sensors = read_sensors(settings.sensors).matched(self.model)
        self.model_bytes = settings.model.read_bytes()
        self.subscriptions = subscriptions_of(settings, sensors)
        self.topics, self.sensors = topics_of(settings, sensors), _with_plain_topics(sensors)
        self.sensor_bytes = encode_sensors(self.sensors)
        Devices(self.sensors, find_zone(settings.timezone))
        self.tuning = {name: getattr(settings, name) for name in TUNING}
        where = f"stream {settings.name!r}:"
        self.model.for_each(settings.noise_std, f"{where} noise_std of")
        tolerances = settings.field_tolerance or 0.0
        self.tolerances = self.model.for_each(tolerances, f"{where} field_tolerance of")
        self.tracker = Tracker(self.model, self.sensors, **self.tuning)
        self.pace = min(self.model.atlas.step / settings.time_scale, 1e9)  # seconds a snapshot
        if settings.forecast:
            check_horizon(max(settings.horizons.values()), self.tracker, f"{where} forecast")
        self.alarms = Panel(settings, self.virtual if settings.alarm else {}, self.tracker)
        self.status_topic = f"gappy/{settings.name}/status"

    @cached_property
    def virtual(self) -> dict[str, VirtualSensor]:
        return virtual_sensors(self.settings.virtual, self.model, f"stream {self.settings.name!r}")

    def topic_of(self, asset: str, ending: str) -> str:
        """One that the daemon publishes to."""
        return f"gappy/{self.settings.name}{f'/{asset}' * self.settings.is_fleet}/{ending}"

    def compile(self) -> None:
        """Load the compiled kernels and make a large field's tables, lest a frame wait for them."""
        narrowed(self.tracker, np.arange(1)).compile()  # since no whole field may ever be asked for
        own, levels, searches = self.tracker.fresh(), self.alarms.levels, self.alarms.searches
        for variable in self.model.variables if self.settings.result_rate else ():
            searches.over(variable)
        searches.prepare()
        for reach in REACHES if own.process.corrects else ():
            own.process.terms(Settings(1.0, reach), reporting=True)
        if self.settings.alarm:
            frames = own.update_many([own.gauges.readings(own.process.anchor_readings[:, 0])])
            levels.measure(frames, levels.no_margins)

    @cached_property
    def identity(self) -> dict[str, str]:
        """What only an adoption may change in a store. Calibration and topics may at any start."""
        return {
            "model_digest": model_file.digest(self.model),
            "sensor_digest": sensor_digest(self.tracker),
        }

    def is_like(self, other: "Setup") -> bool:
        files = [(own.model_bytes, own.sensor_bytes) for own in (self, other)]
        return self.settings == other.settings and files[0] == files[1]

    def hears(self, topic: str) -> bool:
        wild = (own for own in self.topics if "+" in own or "#" in own)
        return topic in self.topics or any(topic_matches_sub(own, topic) for own in wild)

    def asset_of(self, topic: str) -> str | None:
        """The text that stands for a fleet's +; "" for a plain stream; None for a foreign topic."""
        if not self.settings.is_fleet:
            return "" if self.hears(topic) else None
        before, _, after = self.topics[0].partition("+")
        asset = topic[len(before) : len(topic) - len(after)]
        return asset if f"{before}{asset}{after}" == topic and "/" not in asset else None

    def store_of(self, asset: str) -> Path:
        """Percent-encoding keeps each asset's name distinct, and inside the folder."""
        if not self.settings.is_fleet:
            return self.settings.store
        name = quote(asset, safe="", errors="replace")
        name = f"%2E{name[1:]}" if name.startswith(".") else name
        if not 0 < len(name) <= _MAX_ASSET_BYTES:
            raise BadMessageError(
                f"an asset's name takes 1 to {_MAX_ASSET_BYTES} characters once percent-encoded"
            )
        return Path(str(self.settings.store).replace(ASSET, name))

    def asset_in(self, store: Path) -> str:
        """The inverse of `store_of`, in a fleet."""
        before, _, after = str(self.settings.store).partition(ASSET)
        return unquote(str(store).removeprefix(before).removesuffix(after))

    def archive_of(self, store: Path) -> str:
        """An asset has the name that it has in its store's path, with = for %, which URLs undo."""
        before, _, after = str(self.settings.store).partition(ASSET)
        name = str(store).removeprefix(before).removesuffix(after).replace("%", "=")
        return str(archive_url(str(self.settings.archive).replace(ASSET, name)))

    def stores(self) -> list[Path]:
        """Those that exist. A folder that no asset's name leads to is somebody else's."""
        store = self.settings.store
        if not self.settings.is_fleet:
            return [store] if store.is_dir() and any(store.iterdir()) else []
        folder, found = self.beside_store("").parent, []
        for path in folder.glob(str(store.relative_to(folder)).replace(ASSET, "[!.]*")):
            name = self.asset_in(path)
            with suppress(BadMessageError):
                if self.store_of(name) == path and not re.search("[/+#]", name):
                    found.append(path)
        return sorted(path for path in found if (path / ".gappy").is_dir())

    def beside_store(self, suffix: str) -> Path:
        """Where the journal and the rejected messages go. No asset's store can have this name."""
        store = self.settings.store
        if not self.settings.is_fleet:
            return store.with_name(store.name + suffix)
        folder = next(parent for parent in store.parents if ASSET not in str(parent))
        return folder / f"@{self.settings.name}{suffix}"
