"""Explaining a frame that surprises: is it the process, the model or a sensor?

Stories compete by their evidence, which is -2 log of the readings' likelihood plus a penalty:
-2 log of how often such a thing happens.

    a gust     the shock was many times the usual, as when a heater that is no input switches
    afresh     the process is somewhere else, as when a new run has begun
    a jolt     the discrepancy, or the noise, is larger than was thought
    blame      any of these or none, and a few sensors read anything at all

So a sensor is blamed only when a smooth discrepancy explains the frame far worse.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats
from .discrepancy import REACHES
from .filter import Filter
from .following import surprising_cost
from .gauss_newton import Fit, doubts_at
from .screening import SMALLEST_FAULT
from .search import around, search
from .state import Belief

_TAIL = 3.0  # a gust of k times the variance costs this times log k, as in Student's t
_GUSTS = 10.0 ** np.arange(1, 13)
_AFRESH = 20.0  # once in 20,000 frames
_JOLT = 35.0
_BLAME = 40.0  # dearer than faults are rare, since a wrong blame leaves the process unwatched
_BLAME_UNWITNESSED = 60.0  # where no earlier frame shows that the sensor has changed
_LOYALTY = 4.0  # by which another basin must beat the one that was being followed
_MOST_BLAMED = 3  # in one frame
_MODEST_STEPS = 10.0  # of the law, in one frame


class Story(NamedTuple):
    own: Filter  # with the settings that the story needs
    fit: Fit
    used: Bools
    penalty: float = 0.0
    afresh: bool = False

    @property
    def evidence(self) -> float:
        """Less is likelier."""
        return self.fit.score + self.penalty

    @property
    def surprises(self) -> bool:
        return not self.fit.cost < surprising_cost(int(self.used.sum()))


def explain(own: Filter, time: float, y: Floats, used: Bools) -> Story:
    """The likeliest of all stories."""
    rig, count, sensors = own.process.rig, int(used.sum()), np.isfinite(own.terms.variance).sum()
    spare = min(_MOST_BLAMED, count - rig.needed - 1, count - (sensors + 1) // 2)
    witnessed = own.track["frames"] and own.process.corrects
    # A blamed sensor's reading is taken to be spread evenly over the span.
    price = (_BLAME if witnessed else _BLAME_UNWITNESSED) + np.log(rig.span**2)
    stories: list[Story] = []
    left = used
    for blamed in range(1 + max(spare * rig.screening, 0)):
        # No story is likelier than a perfect fit, so more blame soon cannot win.
        perfect = np.log(own.process.variance[left]).sum() + blamed * price
        if stories and min(map(_evidence, stories)) < perfect:
            break
        plain = _plain(own, time, y, left)
        story = _disturbed(plain, time, y)
        if plain.surprises:
            story = min([story, *_jolts(plain, story, time, y)], key=_evidence)
        faults = np.abs(y - story.fit.expected)[used & ~left]
        if (faults > SMALLEST_FAULT * rig.span).all():
            stories.append(story._replace(penalty=story.penalty + blamed * price))
        if not plain.surprises:
            break
        left = left.copy()
        left[_suspect(story if story.afresh and story.own is own else plain, y)] = False
    return min(stories, key=_evidence)


def recover(own: Filter, time: float, y: Floats, used: Bools) -> Story:
    """The likeliest story that leaves the settings and the sensors as they are."""
    return _disturbed(_plain(own, time, y, used), time, y)


def _evidence(story: Story) -> float:
    return story.evidence


def _plain(own: Filter, time: float, y: Floats, used: Bools) -> Story:
    prior = own.predict(time, y)
    if own.track["frames"]:
        return Story(own, own.fit(prior, y, used), used)
    return Story(own, search(own, prior, y, used)[0], used, afresh=True)


def _disturbed(plain: Story, time: float, y: Floats) -> Story:
    """A gust or a fresh start, if that is likelier than the plain story."""
    own, used, best = plain.own, plain.used, plain
    if plain.afresh or not plain.surprises:
        return plain
    for gust in _GUSTS if own.process.rig.lawful or own.settings.size else ():
        story = Story(own, own.fit(own.predict(time, y, gust), y, used), used, _TAIL * np.log(gust))
        best = min(best, story, key=_evidence)
        if story.fit.cost < used.sum():
            break
    vague = _with_any_rate(own, own.predict(time, y), time)
    here = own.fit(around(own, vague, own.memory.mean), y, used)
    there = search(own, vague, y, used)[0]
    result = here if here.score < there.score + _LOYALTY else there
    return min(best, Story(own, result, used, _AFRESH, afresh=True), key=_evidence)


def _with_any_rate(own: Filter, belief: Belief, time: float) -> Belief:
    """The rate may be wrong by its own size, or by as much as makes one frame one snapshot.

    It is cut to a modest one: too low a rate is learned from the next frame, but one that
    overshoots the training runs is not.
    """
    process, at = own.process, own.process.rate
    elapsed = (time - float(own.track["time"])) * process.rig.time_scale
    matching = min(process.atlas.step / elapsed, 1e9) if elapsed > 0 else 0.0
    belief.covariance[at] = belief.covariance[:, at] = 0
    belief.covariance[at, at] = 1 + belief.mean[at] ** 2 + matching**2
    belief.mean[at] = min(belief.mean[at], _MODEST_STEPS * matching or np.inf)
    return belief


def _jolts(plain: Story, disturbed: Story, time: float, y: Floats) -> Iterator[Story]:
    """With sizes from what the fit left of the surprise to beyond all of it."""
    own, used, settings = plain.own, plain.used, plain.own.settings
    left = np.sqrt(np.mean((y - disturbed.fit.expected)[used] ** 2))
    whole = np.sqrt(np.mean(plain.fit.cost * own.terms.variance[used]) / used.sum())
    whole = max(whole, _surprise(plain, time, y))
    sizes = np.geomspace(max(left, whole / 100), 3 * whole, 4)
    corrects, negligible = own.process.corrects, own.process.negligible
    options = [
        settings._replace(scatter=float(np.hypot(settings.scatter, size)))
        for size in ([left] if corrects else [left, *sizes])
        if not corrects or left < negligible or plain.afresh  # later, noise seldom jumps
    ]
    for size in sizes[sizes > negligible] if corrects else ():
        larger = float(np.hypot(settings.size, size))
        options += [settings._replace(size=larger, reach=reach) for reach in REACHES]
    for other in map(own.copy, options):
        prior = other.predict(time, y)
        if not plain.afresh:
            yield Story(other, other.fit(prior, y, used), used, _JOLT)
        if disturbed.afresh:
            vague = prior if plain.afresh else _with_any_rate(other, prior, time)
            result = other.fit(around(other, vague, disturbed.fit.mean), y, used)
            yield Story(other, result, used, _JOLT + disturbed.penalty, afresh=True)


def _surprise(plain: Story, time: float, y: Floats) -> float:
    """The RMS distance of the readings from what was predicted."""
    own = plain.own
    expected = own.fit(own.predict(time, y), y, np.zeros_like(plain.used)).expected
    return float(np.sqrt(np.mean((y - expected)[plain.used] ** 2)))


def _suspect(story: Story, y: Floats) -> int:
    """The sensor whose removal would lower the cost most, were the decoder linear."""
    result, rows = story.fit, np.flatnonzero(story.used)
    variance = (story.own.terms.variance + story.own.memory.watch["doubt"])[rows]
    explained = doubts_at(result, rows)
    savings = (y - result.expected)[rows] ** 2 / np.maximum(variance - explained, 1e-9 * variance)
    return int(rows[np.argmax(savings)])
