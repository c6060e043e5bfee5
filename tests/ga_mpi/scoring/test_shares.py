"""How a request's trajectories are cut into parts, and shared out."""

import numpy as np

from ga_mpi._scoring import Purpose, Task, share


def test_parts_hold_every_trajectory_once():
    rng = np.random.default_rng(0)
    for _ in range(200):
        trajectories, block, protocols = rng.integers(1, [20_000, 100, 500]).tolist()
        task = Task((0, Purpose.SEARCH, 0), trajectories, block, is_large=rng.random() < 0.5)
        parts = range(task.part_count(protocols))
        numbers, counts = np.transpose([each for k in parts for each in task.blocks(k, protocols)])
        assert numbers.tolist() == [*range(len(numbers))]
        assert counts.sum() == trajectories
        assert counts.min() > 0


def test_no_rank_of_256_gets_much_more_than_its_share_of_many_mutants():
    rng = np.random.default_rng(1)
    for _ in range(50):
        blocks, protocols = rng.integers([64, 48], [400, 400]).tolist()
        task = Task((0, Purpose.SEARCH, 0), 32 * blocks, 32)
        parts = range(task.part_count(protocols))
        units = np.repeat([len(task.blocks(k, protocols)) for k in parts], protocols)
        loads = [units[share(len(units), rank, 256)].sum() for rank in range(256)]
        assert max(loads) < 1.15 * np.mean(loads)
