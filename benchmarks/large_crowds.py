"""Crowds of hundreds: the time step, the error of a mean, and the search.

python -m benchmarks.large_crowds speed RELEASE [N ...]   beside a checkout of c1a1f85
python -m benchmarks.large_crowds equal_step RELEASE      the kernel, beside a checkout of 8ec47a2
python -m benchmarks.large_crowds edit RELEASE            `check`, likewise
python -m benchmarks.large_crowds bias [N ...]            against a quarter of the step
python -m benchmarks.large_crowds lammps N DT COUNT       each code at a step of its own
python -m benchmarks.large_crowds scatter
python -m benchmarks.large_crowds search N SEED ...       each for 15m, or $MAX_TIME
"""

import json
import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np

import ga_mpi

TIMES = np.array([0, 0.25, 0.5, 0.9, 1])
VALUES = np.array([[7, 11], [5, 11], [3, 11], [1, 0.0]])
TRAJECTORIES = {40: 2000, 400: 256, 4000: 8}
AS_EQUATIONS = {
    "kind": "equations",
    "pair": {"potential": "4 * (r^-12 - r^-6)", "cutoff": "2^(1/6)"},
    "potential": "kappa * (x^2 + y^2) / 2",
    "coordinates": {"x": {"force": "lambda * cos(theta)"}, "y": {"force": "lambda * sin(theta)"}},
    "processes": {"theta": {"noise": "sqrt(2)", "start": "uniform(0, 2*pi)"}},
    "observables": {"r2": "x^2 + y^2"},
    "settle": 1.2,
}


def crowd(particles: int, trajectories: int, kind: str = "abp") -> ga_mpi.Config:
    model = AS_EQUATIONS if kind == "equations" else {"kind": "abp"}
    sizes = {"particles": particles, "trajectories": trajectories}
    return ga_mpi.load_config("mb_N40_laptop", {"model": model | sizes})


def timed(config: ga_mpi.Config) -> dict:
    """`evaluate` of the test protocol."""
    protocol = ga_mpi.Protocol(("kappa", "lambda"), TIMES, VALUES, np.array([2, 0.0]))
    began = time.process_time()
    found = ga_mpi.evaluate(config, protocol)["observables"]
    return found | {"seconds": time.process_time() - began, "dt": config.model.dt}


def warm_and_timed(particles: int, kind: str) -> dict:
    timed(crowd(4, 8, kind))
    return timed(crowd(particles, TRAJECTORIES[particles], kind))


def line(label: str, found: dict) -> str:
    cells = ["{mean:.3f} ± {stderr:.3f}".format(**found[k]) for k in ("work_per_particle", "r2")]
    return f"{label}: dt {found['dt']:.2g}, W/N {cells[0]}, R² {cells[1]}, {found['seconds']:.1f} s"


def speed(release: str, *sizes: str) -> None:
    for size in sizes or ("40", "400", "400:equations", "4000"):
        particles, _, kind = size.partition(":")
        code = f"""if True:
            import json, sys, ga_mpi, sims
            sys.path.insert(0, {str(Path(__file__).parent.parent)!r})
            from benchmarks.large_crowds import warm_and_timed
            print(json.dumps(warm_and_timed({particles}, {kind!r})))"""
        env = os.environ | {"PYTHONPATH": release}
        old = json.loads(
            subprocess.check_output([sys.executable, "-c", code], cwd=release, env=env)
        )
        new = warm_and_timed(int(particles), kind)
        faster = old["seconds"] / new["seconds"]
        quieter = (old["work"]["stderr"] / new["work"]["stderr"]) ** 2
        print(line(f"N = {size}, release", old), line(f"N = {size}, now", new), sep="\n")
        print(f"{faster:.1f} times as fast; {faster * quieter:.1f} for a given error", flush=True)


def _in_turns(release: str, code: str, rounds: int) -> tuple[float, float]:
    """The medians of what this code prints, in the release and here."""
    found = []
    for folder in [release, str(Path(__file__).parent.parent)] * rounds:
        env = os.environ | {"PYTHONPATH": folder}
        line = [sys.executable, "-c", code]
        found.append(float(subprocess.check_output(line, cwd=folder, env=env).split()[-1]))
    return np.median(found[0::2]), np.median(found[1::2])


def equal_step(release: str) -> None:
    """The kernel alone, at dt = 10⁻⁴."""
    code = """if True:
        import time, numpy as np, ga_mpi
        changes = {"model.particles": N, "model.dt": 1e-4}
        model = ga_mpi.load_config("mb_N40_laptop", changes).model
        rng, controls = np.random.default_rng(0), np.array([5, 11.0])
        count, span, seconds = model.block, 40 / N, []
        state = {name: each[None] for name, each in model.start(controls, count, rng).items()}
        for _ in range(20):
            began = time.process_time()
            model.advance(state, np.array([span]), controls.reshape(1, 2, 1, 1), rng)
            seconds.append(time.process_time() - began)
        print(np.median(seconds[10:]) / (count * N * span * 1e4) * 1e9)"""
    for particles in (40, 400):
        old, new = _in_turns(release, f"N = {particles}\n{code}", 2)
        print(f"N = {particles}: {new:.2f} ns per particle-step, and {old:.2f} in the release")


def edit(release: str) -> None:
    """`check` after an edit of a crowd's equations."""
    code = """if True:
        import random, time
        from ga_mpi._commands import main
        potential = f"model.pair.potential={50 + random.random()} * (1 - r)^2"
        try:
            main(["check", "soft_crowd", "--set", potential])
        finally:
            print(time.process_time())"""
    old, new = _in_turns(release, code, 2)
    print(f"{new:.1f} s, and {old:.1f} s in the release")


def bias(*sizes: str) -> None:
    for particles in map(int, sizes or (400, 4000)):
        config = crowd(particles, 256 if particles <= 400 else 8)
        for dt in (config.model.dt, config.model.dt / 4):
            print(line(f"N = {particles}", timed(config.replace({"model.dt": dt}))), flush=True)


def lammps(particles: str, dt: str, count: str) -> None:
    """Both codes start from the same steady states, and only the protocol is timed."""
    from benchmarks.peers import Lammps
    from benchmarks.speed import placed, settled
    from ga_mpi._scoring import copies

    model, rng = crowd(int(particles), 8).model, np.random.default_rng(0)
    side_by_side = 32 if model.particles <= 40 else 1  # a larger crowd needs the whole box
    jumps, lengths = np.diff([5, *VALUES[:, 0], 2]), np.diff(TIMES)
    controls = np.vstack([VALUES, [2, 0]])[..., None, None]
    work, seconds = {"ga-mpi": [], "LAMMPS": []}, {"ga-mpi": 0, "LAMMPS": 0}
    for seed in range(1, int(count) // side_by_side + 1):
        start = settled(model, 32, rng)
        for first in range(0, 32, model.block):
            state = copies({k: each[first : first + model.block] for k, each in start.items()}, 1)
            began = time.process_time()
            model.advance(state, np.append(lengths, 0), controls, rng)
            seconds["ga-mpi"] += time.process_time() - began
            work["ga-mpi"] += [*model.observe(state)["work_per_particle"][0]]
        position, angle = (each[:side_by_side] for each in placed(model, start))
        peer = Lammps(position, angle, float(dt), seed)
        r2 = [np.square(position).sum(axis=2).mean(axis=1)]
        began = time.process_time()
        r2 += [peer.hold(*row, length) for row, length in zip(VALUES, lengths, strict=True)]
        seconds["LAMMPS"] += time.process_time() - began
        work["LAMMPS"] += [*(jumps @ r2 / 2)]
    for code, step in (("ga-mpi", model.dt), ("LAMMPS", float(dt))):
        size = len(work[code])
        seconds[code] /= size
        found = f"{np.mean(work[code]):.3f} ± {np.std(work[code], ddof=1) / size**0.5:.3f}"
        print(f"N = {particles}, {code}: dt {step:.2g}, W/N {found}, {seconds[code]:.4f} s each")
    print(f"{seconds['LAMMPS'] / seconds['ga-mpi']:.0f} times as fast")


def scatter() -> None:
    config = crowd(40, 400)
    found = [timed(config.replace({"seed": seed}))["work_per_particle"] for seed in range(100)]
    means, errors = np.transpose([[*each.values()] for each in found])
    print(f"W/N {means.mean():.4f}; scatter {means.std(ddof=1):.4f}, error {errors.mean():.4f}")


def search(particles: str, *seeds: str) -> None:
    from ga_mpi._config import load_plan
    from ga_mpi._ground import Team
    from ga_mpi._protocol import Batch
    from ga_mpi._scoring import Compare, Purpose, Scorer
    from ga_mpi._store import starting_values

    for seed in map(int, seeds):
        config = crowd(int(particles), 16).replace({"seed": seed, "evaluation.trajectories": 64})
        began = time.process_time()
        out = f"runs/large_crowds/N{particles}-seed{seed}"
        with suppress(ga_mpi.StoppedError):
            ga_mpi.learn(config, out, max_time=os.environ.get("MAX_TIME", "15m"))
        run = ga_mpi.open_run(out)
        learned, seconds = run.protocol.values, time.process_time() - began
        plan = load_plan(config.replace({"model.trajectories": 32, "seed": 1000}))
        linear = starting_values(plan)
        active = np.column_stack([linear[:, 0], np.full(len(linear), 11)])
        batch = Batch.in_equal_slices(
            np.ones(3), np.array([learned, active, linear]), plan.space.setting.final
        )
        scores = Scorer(Team(), plan).answer(Compare(batch, Purpose.EVALUATE, 0, 64))

        def gains(means: dict) -> np.ndarray:
            return means["work_per_particle"] - means["work_per_particle"][0]

        found, errors = gains(scores.means), scores.error(gains)
        print(
            f"N = {particles}, seed {seed}: {run.generations} generations in {seconds:.0f} s;",
            f"W/N {scores.means['work_per_particle'][0]:.3f};",
            f"gains {found[1]:.3f} ± {errors[1]:.3f} over activity throughout,",
            f"and {found[2]:.3f} ± {errors[2]:.3f} over the linear protocol",
            *(run.result["warnings"] if run.result else ["(stopped)"]),
            flush=True,
        )


if __name__ == "__main__":
    parts = {
        part.__name__: part for part in (speed, equal_step, edit, bias, lammps, scatter, search)
    }
    parts[sys.argv[1]](*sys.argv[2:])
