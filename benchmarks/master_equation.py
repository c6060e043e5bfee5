"""What the master equation's gradient costs in solves, and how both grow with the grid."""

import time

import numpy as np

import ga_mpi
from ga_mpi._scoring import copies

ROUNDS = 9


def seconds(work) -> float:
    times = []
    for _ in range(ROUNDS):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return float(np.median(times))


def costs(resolution: int) -> tuple[float, float]:
    """Of a solve and of a gradient, for the ramp with its final jump."""
    config = ga_mpi.load_config("double_well", {"model.resolution": resolution})
    model, setting, rng = config.model, config.setting, np.random.default_rng(0)
    lengths = np.append(np.full(100, 0.02), 0)

    def controls() -> np.ndarray:  # new ones, since the model keeps its last solution
        return np.linspace(-1, rng.uniform(0.9, 1), 101)[:, None]

    def solve() -> None:
        state = copies(model.start(setting.initial, 1, rng), 1)
        model.begin(state, 2)
        model.advance(state, lengths, controls()[..., None, None], rng)
        model.observe(state)

    return seconds(solve), seconds(lambda: model.gradient(setting, lengths, controls()))


if __name__ == "__main__":
    for resolution in (1, 2, 4, 8):  # both the cells and the steps grow by this factor
        solve, gradient = costs(resolution)
        each = 1e3 * solve / resolution**2
        print(
            f"resolution {resolution}: a solve takes {each:.2f} ms × resolution²,",
            f"and a gradient {gradient / solve:.1f} solves",
        )
