"""All of a stream's alarms, with what its assets share of them."""

from collections.abc import Mapping

import msgspec

from gappy.formats.config import Stream
from gappy.formats.times import SECOND
from gappy.tracker import Tracker
from gappy.tracker.extremes import Searches

from ..virtual import VirtualSensor
from .foresight import Foresight
from .horizons import REFRESH_SECONDS
from .levels import Levels
from .rules import rule_of


class Panel:
    """Raises InputError for an alarm that cannot be served."""

    def __init__(
        self, settings: Stream, virtual: Mapping[str, VirtualSensor], tracker: Tracker
    ) -> None:
        self.settings = settings
        self.rules = [rule_of(alarm, virtual, tracker, settings.name) for alarm in settings.alarm]
        self.searches = Searches(tracker)  # results share them
        self.levels = Levels(self.rules, tracker, self.searches)
        spans = sorted({rule.ahead for rule in self.rules} - {0.0})
        self.foresights = {own: Foresight(self.rules, own, tracker, self.searches) for own in spans}
        # What is refreshed now and then, by its seconds ahead: the margins at 0, and forecasts.
        self.periods = {ahead: own.period for ahead, own in self.foresights.items()}
        if any(rule.shift for rule in self.rules):
            self.periods = {0.0: round(REFRESH_SECONDS * SECOND), **self.periods}
        self.definitions = {
            alarm.name: msgspec.json.encode(
                [alarm, settings.virtual.get(alarm.watch)], order="sorted"
            )
            for alarm in settings.alarm
        }
