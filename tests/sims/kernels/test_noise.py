import numba
import numpy as np
import pytest
from scipy import stats

from ga_mpi._scoring.seeds import Purpose, generator
from sims._kernels.kicks import draw_kicks, join_kicks, new_keys
from sims._kernels.lanes import LANES, load, store
from sims._kernels.noise import NORMALS, cos_sin, draw, new_streams


@numba.njit
def _draws(streams, out):
    for i in range(len(out)):
        draw(streams, out[i], NORMALS)


def normals(rng, draws, rows=4):
    """(time, rows × lanes)"""
    out = np.empty((draws, rows, NORMALS, LANES), np.float32)
    _draws(new_streams(rng, rows), out)
    return out.transpose(0, 2, 1, 3).reshape(-1, rows * LANES).astype(float)


@pytest.fixture(scope="module")
def sample():
    return normals(np.random.default_rng(3), 100_000)


@pytest.mark.parametrize(
    ("power", "mean", "variance"), [(1, 0, 1), (2, 1, 2), (3, 0, 15), (4, 3, 96)]
)
def test_moments(sample, power, mean, variance):
    assert abs(np.prod([sample] * power, axis=0).mean() - mean) < 4 * np.sqrt(
        variance / sample.size
    )


@pytest.mark.parametrize("edge", [1, 2, 3, 4, 4.8])
def test_both_tails(sample, edge):
    expected = sample.size * stats.norm.sf(edge)
    for found in ((sample > edge).sum(), (sample < -edge).sum()):
        assert abs(found - expected) < 4 * np.sqrt(expected)


def assert_independent(columns):
    for each in (columns, columns**2):
        correlation = np.corrcoef(each.T)[np.triu_indices(each.shape[1], 1)]
        assert np.abs(correlation).max() < 4.7 / np.sqrt(len(each))


def test_lanes_and_rows_are_independent(sample):
    assert_independent(sample)


def test_successive_numbers_are_independent(sample):
    assert_independent(sample[:, :8].T.reshape(-1, 2 * NORMALS))


def test_seeds_purposes_generations_and_blocks_are_independent():
    keys = [
        (s, p, g, b)
        for s in (0, 1)
        for p in (Purpose.SEARCH, Purpose.FINAL)
        for g in (0, 1)
        for b in (0, 1, 2)
    ]
    assert_independent(np.column_stack([normals(generator(*key), 2000, 1).ravel() for key in keys]))


def test_cosine_and_sine():
    @numba.njit
    def evaluate(table):
        for i in range(len(table)):
            cos, sin = cos_sin(load(table, i, 0))
            store(table, i, 1, cos)
            store(table, i, 2, sin)

    table = np.zeros((1000, 3, LANES), np.float32)
    table[:, 0] = np.linspace(-0.5, 0.5, 1000 * LANES).reshape(-1, LANES)
    evaluate(table)
    exact = np.exp(2j * np.pi * table[:, 0].astype(float))
    assert np.abs(table[:, 1] + 1j * table[:, 2] - exact).max() < 3e-6


@numba.njit
def _kicks(keys, noise, joined):
    for step in range(len(noise)):
        draw_kicks(keys, range(len(keys)), 2 * step, (4, 1), noise[step])
        if joined:
            join_kicks(keys, range(len(keys)), 2 * step + 1, (4, 1), noise[step])


def kicks(steps, rows, joined=False):
    """(steps, rows, four kicks and a uniform number, lanes)"""
    keys = new_keys(np.random.default_rng(0), rows * LANES).reshape(rows, 1, LANES)
    noise = np.empty((steps, rows, 5, LANES), np.float32)
    _kicks(keys, noise, joined)
    return noise.astype(float)


@pytest.mark.slow
@pytest.mark.parametrize("joined", [False, True])
def test_kicks_have_a_gaussians_first_five_moments(joined):
    noise = kicks(2000, 100, joined)
    for k in range(4):
        for power, moment in enumerate([0, 1, 0, 3, 0], 1):
            samples = noise[:, :, k] ** power
            assert abs(samples.mean() - moment) < 4 * samples.std() / np.sqrt(samples.size)
    assert stats.kstest(noise[:, :, 4].ravel(), "uniform").pvalue > 1e-3


def test_kicks_are_independent_among_particles_axes_and_steps():
    assert_independent(kicks(200_000, 1).reshape(200_000, -1))
    assert_independent(kicks(60_000, 1)[:, 0].transpose(2, 0, 1).reshape(-1, 15))


def test_the_kicks_of_a_large_crowd_add_up_like_independent_ones():
    """Slight correlations between all pairs of particles would show in their sum."""
    sums = kicks(1000, 2000)[:, :, :4].sum(axis=(1, 3)) / np.sqrt(2000 * LANES)
    assert abs(sums.var() - 1) < 3.5 * np.sqrt(2 / sums.size)
