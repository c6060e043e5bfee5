"""The same active particles in LAMMPS and in JAX.

A peer is built from positions (replicas, particles, 2), angles and dt. Its `hold` runs at constant
controls and returns each replica's R².
"""

import ctypes
import functools
import sys
from pathlib import Path

import numpy as np

CUTOFF = 2 ** (1 / 6)


def new_lammps():
    ctypes.CDLL(str(Path(sys.prefix, "lib/libmpi.so.12")), ctypes.RTLD_GLOBAL)
    from lammps import lammps

    return lammps(cmdargs=["-log", "none", "-screen", "none", "-suffix", "opt"])


class Lammps:
    """The replicas lie side by side in one box, which spreads the cost of each step's overhead."""

    def __init__(
        self,
        position: np.ndarray,
        angle: np.ndarray,
        dt: float,
        seed: int = 1,
        temperature: float = 1,
    ) -> None:
        self.dt, self.shape, spacing = dt, position.shape, 24
        self.centres = np.zeros(position.shape)
        self.centres[..., 0] = spacing * np.arange(len(position))[:, None]
        region = f"{-spacing} {spacing * len(position)} {-spacing} {spacing}"
        self.engine = new_lammps()
        self.engine.commands_string(f"""
            units lj
            dimension 2
            atom_style hybrid dipole sphere
            atom_modify sort 0 0
            boundary f f p
            region box block {region} -0.5 0.5
            create_box 1 box
            mass 1 1
            pair_style lj/cut {CUTOFF}
            pair_coeff 1 1 1 1
            neighbor 0.6 {"bin" if angle.size > 50 else "nsq"}
            neigh_modify every 1 delay 0 check yes
            timestep {dt}
            fix move all brownian/sphere {temperature} {seed} rng gaussian gamma_t 1 gamma_r 1
        """)
        self.count = angle.size
        points = np.pad((position + self.centres).reshape(-1, 2), [(0, 0), (0, 1)])
        self.engine.create_atoms(self.count, None, [1] * self.count, points.ravel().tolist())
        self.engine.command("set type 1 dipole 1 0 0")
        self.point(angle)

    def _atoms(self, name: str) -> np.ndarray:
        return self.engine.numpy.extract_atom(name)[: self.count, :2]

    def point(self, angle: np.ndarray) -> None:
        self._atoms("mu")[:] = np.column_stack([np.cos(angle.ravel()), np.sin(angle.ravel())])

    def hold(self, kappa: float, speed: float, duration: float) -> np.ndarray:
        # spring/self ties each particle to where it is when the fix is made.
        position = self._atoms("x").copy()
        self._atoms("x")[:] = self.centres.reshape(-1, 2)
        self.engine.command(f"fix trap all spring/self {kappa} xy")
        self._atoms("x")[:] = position
        self.engine.command(f"fix swim all propel/self dipole {speed}")
        self.engine.commands_list(
            [f"run {round(duration / self.dt)} post no", "unfix trap", "unfix swim"]
        )
        return (
            np.square(self._atoms("x").reshape(self.shape) - self.centres).sum(axis=2).mean(axis=1)
        )


@functools.cache
def _jax_scan(steps: int, dt: float):
    import jax
    import jax.numpy as jnp

    def step(state, key):
        x, y, theta, kappa, speed = state  # (particles, replicas): replicas fill the vectors
        fx, fy = speed * jnp.cos(theta) - kappa * x, speed * jnp.sin(theta) - kappa * y
        if len(x) > 1:
            dx, dy = x[None] - x[:, None], y[None] - y[:, None]
            inverse2 = 1 / jnp.maximum(dx * dx + dy * dy, 0.6)
            inverse6 = inverse2**3
            push = jnp.maximum(24 * inverse6 * (2 * inverse6 - 1) * inverse2, 0)
            fx, fy = fx + (push * dx).sum(axis=0), fy + (push * dy).sum(axis=0)
        noise = (2 * dt) ** 0.5 * jax.random.normal(key, (3, *x.shape), jnp.float32)
        return (
            x + fx * dt + noise[0],
            y + fy * dt + noise[1],
            theta + noise[2],
            kappa,
            speed,
        ), None

    return jax.jit(lambda state, key: jax.lax.scan(step, state, jax.random.split(key, steps))[0])


class Jax:
    """One compiled float32 scan over the steps, for all replicas at once."""

    def __init__(self, position: np.ndarray, angle: np.ndarray, dt: float, seed: int = 1) -> None:
        import jax

        self.dt, self.key = dt, jax.random.key(seed)  # on a CPU the default generator is fastest
        self.state = [
            array.T.astype(np.float32) for array in (position[..., 0], position[..., 1], angle)
        ]

    def hold(self, kappa: float, speed: float, duration: float) -> np.ndarray:
        scan = _jax_scan(round(duration / self.dt), self.dt)
        x, y, *_ = scan((*self.state, np.float32(kappa), np.float32(speed)), self.key)
        return np.mean(np.asarray(x) ** 2 + np.asarray(y) ** 2, axis=0)
