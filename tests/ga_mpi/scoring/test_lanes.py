"""Protocols that run side by side in one call must not feel each other."""

import numpy as np
import pytest

import ga_mpi
from ga_mpi._protocol import Batch
from ga_mpi._scoring.block import in_lanes
from ga_mpi._scoring.playing import steady_state

CROWD = {"particles": 5, "pair": {"potential": "3 * (1 - r)^2", "cutoff": 1}, "settle": 0.1}
PATTERN = {"grid": [3], "over": [[-1, 1]]}


@pytest.mark.slow
@pytest.mark.parametrize("more", [{}, CROWD], ids=["particle", "crowd"])
@pytest.mark.parametrize(("push", "shape"), [("u * x", {}), ("u(x)", PATTERN)])
def test_each_protocol_gets_what_it_would_among_its_own_copies(more, push, shape):
    model = {"kind": "equations", "method": "langevin", "coordinates": {"x": {}}, "dt": 0.002}
    model |= {"potential": f"{push} + 0.8 * x^2", "observables": {"place": "x"}} | more
    control = {"initial": 0, "final": 0, "bounds": [0, 2]} | shape
    protocol = {"duration": 0.3, "slices": 3, "controls": {"u": control}}
    config = ga_mpi.load_config(
        {"model": model, "protocol": protocol, "objective": {"minimize": "place"}}
    )
    rng = np.random.default_rng(4)
    values = rng.uniform(0, 2, (8, 3, len(config.controls)))
    batch = Batch.in_equal_slices(np.full(8, 0.3), values, config.setting.final)
    start = steady_state(config.model, config.setting.initial, 64, rng)

    together = in_lanes(config.model, batch, start, rng)["observables"]
    assert np.ptp(together[:, 0], axis=0).min() > 0
    for k in range(8):
        alone = in_lanes(config.model, batch[np.full(8, k)], start, rng)["observables"]
        np.testing.assert_allclose(together[k], alone[k], rtol=1e-3, atol=1e-4, equal_nan=False)
