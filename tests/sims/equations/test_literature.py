"""Crowds of published kinds can be stated as they are."""

import pytest
from support import CASES

import ga_mpi


@pytest.mark.parametrize(
    "path", sorted(CASES.glob("literature/*.yaml")), ids=lambda path: path.stem
)
@pytest.mark.slow
def test_a_published_kind_of_crowd_can_be_stated(path):
    config = ga_mpi.load_config(path)
    assert 1e-5 < config.model.dt < 0.05
