"""Home Assistant's MQTT discovery: a device for each asset, with its virtual sensors and alarms.

The messages are retained, so Home Assistant finds them again whenever it starts.
"""

import hashlib
import json
import math
import re
from collections.abc import Iterator
from functools import cache
from typing import Any

import msgspec

from gappy.formats.config import ASSET
from gappy.formats.units import conversion

from ..alarms.pulse import patience
from ..setup import Setup

# Units as Home Assistant spells them. It refuses a device class with any other.
_CLASSES = {
    "temperature": ("°C", "K", "°F"),
    "pressure": ("Pa", "hPa", "kPa", "bar", "psi"),
    "speed": ("m/s", "km/h"),
}
_ALARM_STATE = "{{ 'None' if value_json.active is none else 'ON' if value_json.active else 'OFF' }}"


def discovery(
    setup: Setup, asset: str, result_topic: str, has_status: bool
) -> Iterator[tuple[str, bytes]]:
    """Topics and payloads; none unless the stream asks for them."""
    settings = setup.settings
    if not settings.home_assistant:
        return
    prefix = "homeassistant" if settings.home_assistant is True else settings.home_assistant
    shared: dict[str, Any] = {
        "origin": {"name": "gappyd"},
        "device": {
            "identifiers": [_identifier(settings.name, asset)],
            "name": f"{settings.name} {asset}".strip(),
            "model": "gappyd",
        },
    }
    if has_status:
        shared["availability_topic"] = setup.status_topic
    for component, names, entity in _entities(setup, asset, result_topic.replace(ASSET, asset)):
        unique = _identifier(settings.name, asset, component, *names)
        entity |= {"name": " ".join(names), "unique_id": unique, **shared}
        yield f"{prefix}/{component}/{unique}/config", msgspec.json.encode(entity)


def _entities(
    setup: Setup, asset: str, results: str
) -> Iterator[tuple[str, list[str], dict[str, Any]]]:
    settings = setup.settings
    for name, sensor in setup.virtual.items():
        lasts = patience(settings, setup.pace) + settings.max_wait + 1 / settings.result_rate
        for variable in sensor.variables:
            names = [name] if sensor.is_number else [name, variable.name]
            keys = "".join(f"[{json.dumps(key, ensure_ascii=False)}]" for key in names)
            template = f"{{{{ value_json.virtual{keys} if value_json.trusted else None }}}}"
            entity = {"state_topic": results, "value_template": template}
            more = {"state_class": "measurement", "expire_after": math.ceil(min(lasts, 1e9))}
            yield "sensor", names, entity | more | _units(variable.units)
    for alarm in settings.alarm:
        topic = setup.topic_of(asset, f"alarm/{alarm.name}")
        entity = {"state_topic": topic, "value_template": _ALARM_STATE, "device_class": "problem"}
        yield "binary_sensor", [alarm.name], entity | {"json_attributes_topic": topic, "qos": 1}


@cache
def _units(units: str) -> dict[str, str]:
    if not units:
        return {}
    for device_class, spellings in _CLASSES.items():
        for spelling in spellings:
            if conversion(units, spelling) == (1.0, 0.0):
                return {"unit_of_measurement": spelling, "device_class": device_class}
    return {"unit_of_measurement": units}


def _identifier(*names: str) -> str:
    """Only letters, digits, _ and - are allowed, so a digest keeps like names apart."""
    readable = re.sub(r"[^A-Za-z0-9]+", "_", "_".join(names))[:64].strip("_")
    return f"gappy_{readable}_{hashlib.sha256(json.dumps(names).encode()).hexdigest()[:8]}"
