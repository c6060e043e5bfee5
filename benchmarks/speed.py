"""Nanoseconds per particle-step on one pinned core, against LAMMPS and JAX, side by side."""

import os
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import ga_mpi
from benchmarks.peers import Jax, Lammps
from ga_mpi._config import load_plan
from ga_mpi._ground.team import Team
from ga_mpi._protocol.protocols import Batch
from ga_mpi._scoring import Purpose, Score, Scorer
from ga_mpi._scoring.playing import copies, steady_state

ROUNDS, DT = 5, 1e-4
CONTROLS, DURATION = (5.0, 11.0), 1.0  # from the passive steady state, as in the paper's problem
Case = tuple[str, float, Callable[[], np.ndarray | None]]  # a name, its particle-steps, the work


def ours(model, start, protocols: int, duration: float, rng) -> np.ndarray:
    """Through the model's own interface, in slices of 0.01 as in a run."""
    slices, r2 = max(round(duration / 0.01), 1), []
    controls = np.tile(np.reshape(CONTROLS, (2, 1, 1)), (slices, 1, protocols, 1))
    for first in range(0, len(start["work"]), model.block):
        state = copies(
            {name: array[first : first + model.block] for name, array in start.items()}, protocols
        )
        model.advance(state, np.full(slices, duration / slices), controls, rng)
        r2.append(model.observe(state)["r2"][0])
    return np.concatenate(r2)


def settled(model, count: int, rng):
    blocks = [
        steady_state(model, np.array([5.0, 0]), model.block, rng)
        for _ in range(count // model.block)
    ]
    return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}


def placed(model, start) -> tuple[np.ndarray, np.ndarray]:
    """The positions and angles of these states, for a peer."""
    seen = model.snapshot(copies(start, 1))
    return seen["position"][0], seen["angle"][0]


def peer_cases(seed: int) -> Iterator[Case]:
    rng, steps = np.random.default_rng(seed), DURATION / DT
    for n, count, sizes in ((40, 128, (32, 64, 128)), (1, 4096, (1024, 4096))):
        model = ga_mpi.load_config("mb_N40", {"model.particles": n, "model.dt": DT}).model
        start = settled(model, count, rng)
        position, angle = placed(model, start)
        yield f"N={n} ga-mpi", n * count * steps, partial(ours, model, start, 1, DURATION, rng)
        if n == 1:
            yield (
                "N=1x50 ga-mpi",
                50 * count * steps,
                partial(ours, model, start, 50, DURATION, rng),
            )
        for size in (1, 32) if n > 1 else ():
            peer = Lammps(position[:size], angle[:size], DT, seed + 1)
            yield (
                f"N={n} LAMMPS ({size} replicas)",
                n * size * steps,
                partial(peer.hold, *CONTROLS, DURATION),
            )
        for size in sizes:
            peer = Jax(position[-size:], angle[-size:], DT, seed)
            yield (
                f"N={n} JAX ({size} replicas)",
                n * size * steps,
                partial(peer.hold, *CONTROLS, DURATION),
            )


def large_cases() -> Iterator[Case]:
    """Each at the dt that is chosen for it, once the start's pattern has been pressed together."""
    rng = np.random.default_rng(0)
    for n, steps in ((400, 10_000), (4000, 2000)):
        model = ga_mpi.load_config("mb_N40", {"model.particles": n, "model.dt": None}).model
        state = copies(model.start(np.array([5.0, 0]), 8, rng), 1)
        model.advance(state, np.array([0.1]), np.reshape([5.0, 11], (1, 2, 1, 1)), rng)
        start = {name: array[0] for name, array in state.items()}
        yield f"N={n} ga-mpi", n * 8 * steps, partial(ours, model, start, 1, steps * model.dt, rng)


def solver_cases() -> Iterator[Case]:
    """Per protocol of abp_sst, distances included, as a search scores it."""
    for name, changes, count in (
        ("exact", {}, 96),
        ("sampled", {"model.method": "langevin"}, 1),
        ("alone", {}, 1),
    ):
        config = ga_mpi.load_config("abp_sst", changes | {"model.trajectories": 1e5})
        values = np.random.default_rng(0).uniform(
            config.setting.lower, config.setting.upper, (count, 100, 2)
        )
        batch = Batch.in_equal_slices(np.full(count, 0.16), values, config.setting.final)
        scorer = Scorer(Team(), load_plan(config))
        yield (
            f"solver {name}",
            count,
            partial(scorer.answer, Score(batch, Purpose.SEARCH, 0, 10**5)),
        )


def main() -> None:
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    times, r2 = defaultdict(list), defaultdict(list)
    others = [*large_cases(), *solver_cases()]
    for seed in range(ROUNDS + 1):
        for name, particle_steps, work in [*peer_cases(seed), *others]:
            began = time.perf_counter()
            result = work()
            if seed:  # the first round compiles
                times[name].append((time.perf_counter() - began) / particle_steps * 1e9)
                r2[name].append(result)
    median = {name: np.median(each) for name, each in times.items()}
    for name, each in times.items():
        line = f"{name:46} {median[name]:12.2f} ns ({min(each):.2f} to {max(each):.2f})"
        if (group := name.split()[0]) in ("N=1", "N=40"):
            theirs, own = np.concatenate(r2[name]), np.concatenate(r2[f"{group} ga-mpi"])
            line += f"   R² = {theirs.mean():.3f} ± {own.std() / len(theirs) ** 0.5:.3f}"
            if (
                abs(theirs.mean() - own.mean())
                > 4 * own.std() * (1 / len(theirs) + 1 / len(own)) ** 0.5
            ):
                raise SystemExit(f"{line}\nThat is another R² than ga-mpi's")
        print(line)

    def best(prefix: str) -> float:
        return min(value for name, value in median.items() if name.startswith(prefix))

    for slow, fast in (
        ("N=40 LAMMPS", "N=40 ga-mpi"),
        ("N=40 JAX", "N=40 ga-mpi"),
        ("N=1 JAX", "N=1 ga-mpi"),
        ("N=1 JAX", "N=1x50 ga-mpi"),
        ("N=400 ga-mpi", "N=40 ga-mpi"),
        ("N=4000 ga-mpi", "N=40 ga-mpi"),
        ("solver sampled", "solver exact"),
        ("solver sampled", "solver alone"),
    ):
        print(f"{slow} / {fast} = {best(slow) / best(fast):.2f}")


if __name__ == "__main__":
    main()
