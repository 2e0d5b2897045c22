"""A whole fit: each group's estimates, their ratios to the first group's, and a test of those."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from escape_core.numerics.arrays import Array
from sweeps.execution.runner import Progress, Runner
from workflows.fitting.estimates import (
    HigherMaximumError,
    Maximum,
    at_whole_counts,
    contrast_of,
    estimate_of,
    global_maximum,
    maximise,
)
from workflows.fitting.groups import Contrast, Joint
from workflows.fitting.observation import LogLikelihood, Report


@dataclass(frozen=True)
class Outcome:
    parameters: Array  # [group, free axis]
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

    def answer(self, candidates: Array) -> Report | Array:
        """Or better points, if it meets any."""
        joint = self.joint
        parameters = joint.joined(candidates[self.groups])
        base = joint.parts[0].bounds.free.index(self.axis)
        index = int(joint.indices[self.groups.index(self.group), base])
        contrast = Contrast(joint, index, base)
        try:
            if self.is_contrast:
                return contrast_of(contrast, contrast.from_joint(parameters))
            return estimate_of(joint, parameters, index)
        except HigherMaximumError as higher:
            found = contrast.to_joint(higher.parameters) if self.is_contrast else higher.parameters
            better = candidates.copy()
            better[self.groups] = _climbed(joint, np.clip(found, 0, 1)).parameters[joint.indices]
            return better


def _climbed(joint: Joint, parameters: Array) -> Maximum:
    return maximise(joint, parameters, list(range(parameters.size)), search=False)


def _questions(parts: list[LogLikelihood], shared: Collection[str]) -> list[_Question]:
    questions = []
    everyone = list(range(len(parts)))
    for group in everyone:
        for axis in parts[0].bounds.free:
            if group and axis in shared:
                continue
            for is_contrast in (False, True) if group else (False,):
                # With nothing shared, the other groups have no say.
                groups = everyone if shared else [*([0] if is_contrast else []), group]
                joint = Joint([parts[each] for each in groups], shared)
                questions.append(_Question(joint, groups, group, axis, is_contrast))
    return questions


def _test(joint: Joint, parameters: Array, pooled: Maximum) -> dict[str, Any]:
    """Of all groups having the same values."""
    statistic = max(2 * float(joint(parameters[None])[0] - pooled.value), 0.0)
    freedom = parameters.size - pooled.parameters.size
    alike = joint.joined(np.tile(pooled.parameters, (len(joint.parts), 1)))
    if scatter := joint.scatter(parameters, alike):
        ratio = statistic * min(statistic / max(scatter.variance, 1e-300), 4) / freedom
        return {
            "test": "F, between the curves",
            "statistic": ratio,
            "degrees_of_freedom": freedom,
            "p_value": float(special.fdtrc(freedom, scatter.freedom, ratio)),
        }
    return {
        "test": "likelihood ratio",
        "statistic": statistic,
        "degrees_of_freedom": freedom,
        "p_value": float(special.chdtrc(freedom, statistic)),
    }


def compare(
    groups: Mapping[str, LogLikelihood], shared: Collection[str], runner: Runner, progress: Progress
) -> Outcome:
    parts = list(groups.values())
    joint = Joint(parts, shared)
    alike = Joint(parts, parts[0].bounds.free)
    searches: list[Callable[[], Maximum]] = [partial(global_maximum, part) for part in parts]
    if len(parts) > 1:
        searches.append(partial(global_maximum, alike))
    maxima = runner.map(searches, progress)
    candidates = np.array([maximum.parameters for maximum in maxima[: len(parts)]])
    pooled = maxima[-1]
    if shared:
        starts = (
            joint.joined(candidates),
            joint.joined(np.tile(pooled.parameters, (len(parts), 1))),
        )
        climbs = runner.map([partial(_climbed, joint, start) for start in starts], progress)
        candidates = max(climbs, key=lambda maximum: maximum.value).parameters[joint.indices]

    questions = _questions(parts, shared)
    while True:  # each round raises the likelihood, which is bounded
        answers = runner.map([partial(each.answer, candidates) for each in questions], progress)
        better = [each for each in answers if isinstance(each, np.ndarray)]
        if not better:
            break
        candidates = max(better, key=lambda each: joint(joint.joined(each)[None])[0])

    parameters = joint.joined(candidates)
    test = _test(joint, parameters, pooled) if len(parts) > 1 else None
    outcome = Outcome(at_whole_counts(joint, parameters)[joint.indices], {}, {}, test)
    for question, answer in zip(questions, answers, strict=True):
        assert not isinstance(answer, np.ndarray)
        reports = outcome.contrasts if question.is_contrast else outcome.estimates
        reports[question.group, question.axis] = answer
    return outcome
