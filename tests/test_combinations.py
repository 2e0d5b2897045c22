"""A quick sample of the properties in combinations.py. `make test-combinations` runs thousands."""

import combinations
import numpy as np
import pytest


@pytest.mark.parametrize("seed", range(90))
def test_a_random_pair_of_features(seed):
    combinations.check(seed)  # which holds the assertions


def test_an_ignored_parameter_is_noticed(monkeypatch):
    case = combinations.Case(
        {"geometry": "rectangle", "eps": np.inf, "depth": np.float32(1), "mu": 1.0},
        {"r": 0.5, "theta": 1},
        (),
    )
    monkeypatch.setattr("escape_core.selection.unmet_parameters", lambda *_, **__: iter(()))
    with pytest.raises(AssertionError, match="mu"):
        combinations.every_parameter_counts(case, np.random.default_rng(0))
