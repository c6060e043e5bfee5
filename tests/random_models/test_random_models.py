import itertools

import numpy as np
import pytest

from random_models import crowds, hard_exact
from random_models.draw import compare_methods, judge
from random_models.master_equation import Particle


def test_the_reference_meets_a_closed_form():
    """A trap that jumps by 1 does the work k/2, and the mean follows it at the rate k/γ."""
    particle = Particle("1.7 * (u - c)^2 / 2", -6, 6, friction="0.6", temperature="0.8")
    found = particle.means(np.array([0, 0.4]), [1], 0, 1, {"place": ("final", "u")})
    left = np.exp(-1.7 / 0.6 * 0.4)
    assert found["work"] == pytest.approx(0.85, rel=1e-6)
    assert [found["place"], found["moved"]] == pytest.approx([1 - left] * 2, rel=1e-3)
    assert found["heat"] == pytest.approx(0.85 * (1 - left**2), rel=1e-3)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.slow
def test_a_random_model_is_right(seed):
    verdict, kind, details = judge(seed)
    assert verdict == "right", (kind, details)


@pytest.mark.slow
def test_the_grid_and_the_trajectories_agree_on_random_models():
    """Only some have a grid."""
    outcomes = filter(None, map(compare_methods, range(12)))
    assert [*itertools.islice(outcomes, 4)] == ["agree"] * 4


@pytest.mark.parametrize("seed", range(len(crowds.KINDS)))
@pytest.mark.slow
def test_a_random_crowd_is_right(seed):
    verdict, _, details = crowds.judge(seed)
    assert verdict == "right", details


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.slow
def test_a_search_on_a_hard_master_equation_is_not_silently_wrong(seed):
    verdict, kind, details = hard_exact.judge(seed)
    assert verdict == "right" or "narrow feature" in details, (kind, details)
