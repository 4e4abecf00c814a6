"""Converting between units, as people and CF files spell them. Pint does the arithmetic."""

import re
from functools import cache, lru_cache
from typing import Any

from . import tables
from .payloads.numbers import parse_value

_DEGREES = re.compile(
    r"(?:°|º|deg(?:rees?)?)[ _]?(c|f|k)(?:elsius|ahrenheit|elvin)?", re.IGNORECASE
)
_TEMPERATURES = {
    "c": "degC",
    "cel": "degC",
    "celsius": "degC",
    "f": "degF",
    "k": "K",
    "kelvin": "K",
}
_POWER = re.compile(r"(?<=[A-Za-z])(?<!\d[eE])(?<!H)(-?\d+)(?![A-Za-z\d])")  # m s-1, but not mmH2O
_SPELLINGS = {
    "Bar": "bar",
    "BAR": "bar",
    "PSI": "psi",
    "mbara": "mbar",
    "bara": "bar",
    "psia": "psi",
}
_SPELLINGS |= {"pa": "Pa", "KPa": "kPa", "kpa": "kPa", "hpa": "hPa", "KW": "kW", "kw": "kW"}
_SPELLINGS |= {"Volts": "V", "VDC": "V", "Amps": "A", "ADC": "A", "Ohm": "ohm", "Ohms": "ohm"}
_SPELLINGS |= {"Pascals": "Pa", "Newtons": "N", "Watts": "W", "Lux": "lux", "RPM": "rpm"}
_NAMED = re.compile(
    r"secs?|seconds|msec|usec|minutes|hrs?|hours|d|days|(kilo|centi|milli)?met(er|re)s?|inch(es)?"
    r"|volts?|amps?|pascals?|newtons?|watts?|strain|percent|\u00b0 ?[NESW]",
    re.IGNORECASE,
)


@lru_cache(1024)
def is_unit(text: str) -> bool:
    """Whether it is a usual one. Pint would take most short words for some unit."""
    text = text.strip("()[] ")
    if not text or len(text) > 24 or text[0] in "0123456789.,+-":
        return False
    if re.fullmatch(r"(?![cmk]?m[23])[A-Za-z]+\d", text):  # T1 is a sensor, and no tesla
        return False
    if text in _SPELLINGS or _NAMED.fullmatch(text) or _DEGREES.fullmatch(text):
        return True
    try:
        parse_value(f"1 {re.sub(r'(?<=[a-zA-Z]) (?=[a-zA-Z])', '*', text)}")
    except ValueError:
        return False
    return True


def conversion(source: str, target: str) -> tuple[float, float] | None:
    """The factor and the shift that take a value from one unit to the other; None if none does."""
    if _spelt(source) == _spelt(target):
        return 1.0, 0.0
    try:
        zero, far = (
            _registry().Quantity(value, _spelt(source)).m_as(_spelt(target)) for value in (0.0, 1e3)
        )
    except Exception:
        return None
    return float(f"{(far - zero) / 1e3:.12g}"), float(zero)


def _spelt(unit: str) -> str:
    """A bare C or F is a temperature here, and never coulomb or farad."""
    unit = unit.strip("[] ").replace("\u2103", "°C").replace("\u2109", "°F")
    if bare := _TEMPERATURES.get(tables.key(unit)):
        return bare
    unit = _DEGREES.sub(lambda found: _TEMPERATURES[found[1].lower()], _SPELLINGS.get(unit, unit))
    return _POWER.sub(r"**\1", unit)


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()
