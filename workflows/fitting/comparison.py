"""A whole fit: each group's estimates, their ratios to the first group's, and a test of those."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

from escape_core.numerics.arrays import Array
from sweeps.execution.runner import Progress, Runner
from workflows.fitting.estimates import (
    HigherPeakError,
    Peak,
    at_whole_counts,
    contrast_of,
    estimate_of,
    first_peak,
    highest,
)
from workflows.fitting.groups import Contrast, Joint
from workflows.fitting.likelihood import Likelihood

Report = tuple[dict[str, Any], list[str]]  # with what must be said about it


@dataclass(frozen=True)
class Outcome:
    places: Array  # [group, free axis]
    estimates: dict[tuple[int, str], Report]  # by group and axis
    contrasts: dict[tuple[int, str], Report]
    test: dict[str, Any] | None


@dataclass(frozen=True)
class _Question:
    """An interval for one group's axis, or for its contrast with the first group's."""

    joint: Joint  # of the groups that matter to it
    groups: list[int]
    group: int
    axis: str
    is_contrast: bool

    def answer(self, places: Array) -> Report | Array:
        """Or better places, if it meets any."""
        joint = self.joint
        place = joint.joined(places[self.groups])
        base = joint.parts[0].cube.free.index(self.axis)
        side = int(joint.sides[self.groups.index(self.group), base])
        contrast = Contrast(joint, side, base)
        try:
            if self.is_contrast:
                return contrast_of(contrast, contrast.from_joint(place))
            return estimate_of(joint, place, side)
        except HigherPeakError as higher:
            found = contrast.to_joint(higher.place) if self.is_contrast else higher.place
            better = places.copy()
            better[self.groups] = _climbed(joint, np.clip(found, 0, 1)).place[joint.sides]
            return better


def _climbed(joint: Joint, place: Array) -> Peak:
    return highest(joint, place, list(range(place.size)), search=False)


def _questions(parts: list[Likelihood], shared: Collection[str]) -> list[_Question]:
    questions = []
    everyone = list(range(len(parts)))
    for group in everyone:
        for axis in parts[0].cube.free:
            if group and axis in shared:
                continue
            for is_contrast in (False, True) if group else (False,):
                # With nothing shared, the other groups have no say.
                groups = everyone if shared else [*([0] if is_contrast else []), group]
                joint = Joint([parts[each] for each in groups], shared)
                questions.append(_Question(joint, groups, group, axis, is_contrast))
    return questions


def _test(joint: Joint, place: Array, pooled: Peak) -> dict[str, Any]:
    """Of all groups having the same values."""
    statistic = max(2 * float(joint(place[None])[0] - pooled.value), 0.0)
    freedom = place.size - pooled.place.size
    return {
        "test": "likelihood ratio",
        "statistic": statistic,
        "degrees_of_freedom": freedom,
        "p_value": float(stats.chi2.sf(statistic, freedom)),
    }


def compare(
    groups: Mapping[str, Likelihood], shared: Collection[str], runner: Runner, progress: Progress
) -> Outcome:
    parts = list(groups.values())
    joint = Joint(parts, shared)
    alike = Joint(parts, parts[0].cube.free)
    searches: list[Callable[[], Peak]] = [partial(first_peak, part) for part in parts]
    if len(parts) > 1:
        searches.append(partial(first_peak, alike))
    peaks = runner.map(searches, progress)
    places = np.array([peak.place for peak in peaks[: len(parts)]])
    pooled = peaks[-1]
    if shared:
        starts = (joint.joined(places), joint.joined(np.tile(pooled.place, (len(parts), 1))))
        climbs = runner.map([partial(_climbed, joint, start) for start in starts], progress)
        places = max(climbs, key=lambda peak: peak.value).place[joint.sides]

    questions = _questions(parts, shared)
    while True:  # each round raises the likelihood, which is bounded
        answers = runner.map([partial(each.answer, places) for each in questions], progress)
        better = [each for each in answers if isinstance(each, np.ndarray)]
        if not better:
            break
        places = max(better, key=lambda each: joint(joint.joined(each)[None])[0])

    place = joint.joined(places)
    test = _test(joint, place, pooled) if len(parts) > 1 else None
    outcome = Outcome(at_whole_counts(joint, place)[joint.sides], {}, {}, test)
    for question, answer in zip(questions, answers, strict=True):
        assert not isinstance(answer, np.ndarray)
        reports = outcome.contrasts if question.is_contrast else outcome.estimates
        reports[question.group, question.axis] = answer
    return outcome
