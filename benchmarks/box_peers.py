"""The crowds of benchmarks/boxes.py in LAMMPS and in JAX."""

import itertools
from collections.abc import Callable

import numpy as np

from benchmarks.peers import CUTOFF, new_lammps


class LammpsBox:
    """WCA particles from a snapshot. With angles they swim at the speed 10, with Dr = 3."""

    def __init__(self, seen: dict, sizes: tuple[float, ...], dt: float, skin: float) -> None:
        count, dimensions = seen["position"].shape
        self._count, self._dimensions = count, dimensions
        sides = [f"0 {side}" for side in seen["box"]] + ["-2 2"] * (3 - dimensions)
        self.engine = new_lammps()
        self.engine.commands_string(f"""
            units lj
            dimension {max(dimensions, 2)}
            atom_style {"hybrid dipole sphere" if "angle" in seen else "atomic"}
            region box block {" ".join(sides)}
            create_box {len(sizes)} box
            mass * 1
            pair_style lj/cut {CUTOFF * max(sizes)}
            pair_modify shift yes
            neighbor {skin} bin
            neigh_modify every 5 delay 0 check yes
            timestep {dt}
        """)
        for (i, first), (j, second) in itertools.combinations_with_replacement(enumerate(sizes), 2):
            size = (first + second) / 2
            self.engine.command(f"pair_coeff {i + 1} {j + 1} 1 {size} {CUTOFF * size}")
        types = seen.get("species", np.zeros(count, int)) + 1
        points = np.pad(seen["position"], [(0, 0), (0, 3 - dimensions)])
        self.engine.create_atoms(count, None, types.tolist(), points.ravel().tolist())
        self._add_motion(seen.get("angle"))

    def _add_motion(self, angles: np.ndarray | None) -> None:
        if angles is not None:
            self.engine.commands_string("""
                set type 1 dipole 1 0 0
                fix move all brownian/sphere 1 5 rng uniform gamma_t 1 gamma_r 0.333333
                fix swim all propel/self dipole 10""")
            headings = np.column_stack([np.cos(angles), np.sin(angles)])
            self.engine.numpy.extract_atom("mu")[: self._count, :2] = headings
        elif self._dimensions == 1:  # only inertial motion can be held on a line
            self.engine.commands_string("""
                timestep 0.002
                fix move all nve
                fix bath all langevin 1 1 1 5
                fix line all setforce NULL 0 0""")
        else:
            self.engine.command("fix move all brownian 1 5 rng uniform gamma_t 1")

    def run(self, steps: int) -> dict[str, float]:
        """Returns the energy for a particle, and its mean square displacement in these steps."""
        self.engine.commands_list(["compute moved all msd", "thermo_style custom pe c_moved[4]"])
        self.engine.command(f"run {steps} post no")
        energy, moved = self.engine.last_thermo().values()
        self.engine.commands_list(["thermo_style custom pe", "uncompute moved"])
        return {"energy": energy, "moved": moved}


def jax_scan(kind: str, state: list[np.ndarray], side: float, dt: float, steps: int) -> Callable:
    """A float32 scan over all pairs, from x, y and theta as (replicas, particles)."""
    import jax
    import jax.numpy as jnp

    def squared_distances(x):
        d = x[None] - x[:, None]
        return (d - side * jnp.round(d / side)) ** 2

    def step(state, key):
        x, y, theta = state  # (particles, replicas): replicas fill the vectors
        r2 = squared_distances(x) + squared_distances(y)
        # Without the barrier, XLA would take them again for every pair.
        cos, sin = jax.lax.optimization_barrier((jnp.cos(theta), jnp.sin(theta)))
        speed, turn = 10, 0
        if kind == "flock":
            sines, cosines = (jnp.where(r2 < 1, each[None], 0).sum(axis=1) for each in (sin, cos))
            turn = 4 * (sines * cos - cosines * sin)
        else:
            speed = 10 * jnp.exp(1 - (jnp.maximum(1 - r2, 0) ** 2).sum(axis=1))
        noise = (2 * dt) ** 0.5 * jax.random.normal(key, (3, *x.shape), jnp.float32)
        x, y = x + speed * cos * dt + noise[0], y + speed * sin * dt + noise[1]
        return (x, y, theta + turn * dt + 3**0.5 * noise[2]), None

    keys = jax.random.split(jax.random.key(0), steps)
    start = tuple(each.T.astype(np.float32) for each in state)
    scan = jax.jit(lambda state: jax.lax.scan(step, state, keys)[0][0])
    return lambda: scan(start).block_until_ready()
