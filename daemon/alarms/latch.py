"""One alarm's memory, and its changes.

A spell of "unknown" only hides the state. An alarm that was raised is still raised afterwards
unless the value has left the hysteresis, and a `duration` goes on counting. Otherwise frames that
are untrusted now and then would keep an alarm from ever being raised.
"""

from typing import Any, NamedTuple

import msgspec

from gappy.formats.times import SECOND

from .rules import Rule


class Change(NamedTuple):
    name: str
    number: int  # among the store's changes, from 1; 0 if it is not one of them
    active: bool | None
    time: int
    payload: bytes

    @staticmethod
    def of(name: str, number: int, active: bool | None, time: int, **more: Any) -> "Change":
        said = {"active": active, "time": time / SECOND, "value": None, **more}
        said |= {"name": name, "number": number or None}
        return Change(name, number, active, time, msgspec.json.encode(said))

    @staticmethod
    def parse(payload: bytes) -> "Change":
        said = msgspec.json.decode(payload)
        time = round(said["time"] * SECOND)
        return Change(said["name"], said["number"], said["active"], time, payload)


class Outlook(NamedTuple):
    """What the latest forecast holds for an alarm with `ahead`."""

    level: float  # the worst
    reached: int | None  # when it first passes the limit
    is_trusted: bool  # it stays among states like those of training


class Latch(msgspec.Struct):
    definition: bytes  # the settings that the rest was found with
    after: int  # the number of the store's last change from before them
    raised: int | None = None  # the time at which it was, if it still is
    beyond: int | None = None  # the time from which the limit has been passed without a break
    outlook: Outlook | None = None
    said: Change | None = None
    reason: str = ""  # why that says "unknown"

    def follow(self, rule: Rule, excess: float, time: int) -> bool:
        """Whether it is active after a trusted frame that is past the limit by `excess`."""
        if excess > 0:
            self.beyond = time if self.beyond is None else min(self.beyond, time)
            if self.raised is None and time - self.beyond >= rule.duration:
                self.raised = time
        else:
            self.beyond = None
            if excess <= -rule.alarm.hysteresis:
                self.raised = None
        return self.raised is not None

    def describe(self, rule: Rule, time: int, is_past: bool) -> dict[str, Any]:
        """For a change at `time`. `is_past` says that the limit is passed already."""
        side = "above" if rule.sign > 0 else "below"
        about: dict[str, Any] = {"watch": rule.alarm.watch, side: rule.limit}
        if not rule.variable.alone:
            about["variable"] = rule.variable.name
        if self.raised is not None:
            about["since"] = self.raised / SECOND
        if self.outlook:
            about["expected"] = self.outlook.level
            if (reached := time if is_past else self.outlook.reached) is not None:
                about["expected_time"] = max(reached, time) / SECOND
                about["expected_in"] = max(reached - time, 0) / SECOND
        return about
