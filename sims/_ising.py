"""The Ising model on a periodic square lattice, as in NESTbench25. Time is counted in sweeps.

It shows what makes a class fast: one compiled kernel for all the slices, eight trajectories in each
instruction, and noise that is drawn once for all protocols.
"""

from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from sims._abilities import Checkable
from sims._kernels import (
    LANES,
    aligned,
    inline,
    kernel,
    load,
    new_streams,
    ordered_sum,
    require_whole_lanes,
    spread,
    store,
)
from sims._kernels.lanes import less
from sims._kernels.noise import draw_uniform
from sims._model import Model, Setting, State

_NEIGHBOUR_SUMS = np.arange(-4.0, 5, 2)
_TO_POLYNOMIAL = np.linalg.inv(np.vander(_NEIGHBOUR_SUMS))  # five values are a quartic's


@inline
def _sweep(spins: np.ndarray, noise: np.ndarray, quartic: np.ndarray, sums: np.ndarray) -> None:
    """One colour of the checkerboard and then the other. `sums` gets the changes of Σ s_i s_j and
    of Σ s_i."""
    size = len(spins)
    a = load(quartic, 0, 0)
    b = load(quartic, 0, 1)
    c = load(quartic, 0, 2)
    d = load(quartic, 0, 3)
    e = load(quartic, 0, 4)
    bonds = total = spread(0)
    for colour in range(2):
        for i in range(size):
            above, below = (i or size) - 1, (i + 1) % size
            for j in range((i + colour) % 2, size, 2):
                left, right = (j or size) - 1, j + 1 if j + 1 < size else 0
                near = load(spins, above, j) + load(spins, below, j)
                near = near + (load(spins, i, left) + load(spins, i, right))
                chance = (a * near + b) * near + c
                chance = chance * (near * near) + (d * near + e)
                up = less(load(noise, i, j), chance)
                change = 2 * up - 1 - load(spins, i, j)
                store(spins, i, j, 2 * up - 1)
                bonds, total = bonds + change * near, total + change
    store(sums, 0, 0, load(sums, 0, 0) + bonds)
    store(sums, 0, 1, load(sums, 0, 1) + total)


@kernel
def _advance(
    spins: np.ndarray, streams: np.ndarray, sweeps: np.ndarray, quartics: np.ndarray
) -> np.ndarray:
    """`spins` is (protocols, rows, columns, LANES) and `quartics` (slices, protocols, 1, 5, LANES).

    Returns the sums of each slice as (slices, protocols, 1, 2, LANES).
    """
    noise = np.empty_like(spins[0])
    sums = np.zeros((len(sweeps), len(spins), 1, 2, LANES))
    for s in range(len(sweeps)):
        for _ in range(sweeps[s]):
            draw_uniform(streams, noise, len(noise))
            for p in range(len(spins)):
                _sweep(spins[p], noise, quartics[s, p], sums[s, p])
    return sums


def _energy(state: State) -> np.ndarray:
    return -state["bonds"] - state["h"] * state["total"]


class Ising(Model, Checkable):
    """E = −Σ s_i s_j − h Σ s_i. All spins start down, which is the steady state for a low T."""

    controls: ClassVar = ("T", "h")
    observables: ClassVar = ("entropy_production", "magnetization")
    measurements: ClassVar = ("magnetization",)
    takes_steps: ClassVar = False
    block: ClassVar = 64
    batch: ClassVar = 16

    method: Literal["langevin"] = "langevin"
    size: int = Field(default=32, ge=2, le=256, multiple_of=2)
    dt: float = Field(default=1, gt=0)  # a sweep is one step, whatever this is

    def prepare(self, setting: Setting) -> str | None:
        if setting.lower[0] <= 0:
            raise ValueError("protocol.controls.T: a temperature is above 0; raise its lower bound")
        return None

    def start(self, controls: np.ndarray, count: int, rng: np.random.Generator) -> State:
        sites, (temperature, field) = self.size**2, controls
        first = {"T": temperature, "h": field, "bonds": 2 * sites, "total": -sites, "clock": 0}
        state = {name: np.full(count, value, float) for name, value in first.items()}
        state["entropy"] = -_energy(state) / temperature
        return state | {"spins": np.full((count, self.size, self.size), -1, np.int8)}

    def advance(
        self, state: State, durations: np.ndarray, controls: np.ndarray, rng: np.random.Generator
    ) -> None:
        """Sweep n is at the time n + ½, however that is sliced."""
        count = state["spins"].shape[1]
        require_whole_lanes(count)
        clock = state["clock"][0, 0] + np.append(0, np.cumsum(durations))
        sweeps = np.diff(np.floor(clock + 0.5)).astype(int)
        temperature, field = controls.swapaxes(0, 1)
        # To flip with the chance 1 / (1 + exp(ΔE/T)) is to point up with this one.
        local_fields = _NEIGHBOUR_SUMS[:, None] + field[:, :, None]
        up = (1 + np.tanh(local_fields / temperature[:, :, None])) / 2
        quartics = (_TO_POLYNOMIAL @ up)[:, :, None]
        quartics = np.broadcast_to(quartics, (*quartics.shape[:-1], count))
        parts = []
        for first in range(0, count, LANES):
            lanes = slice(first, first + LANES)
            stored = np.moveaxis(state["spins"][:, lanes], 1, -1)
            spins = aligned(stored)
            streams = new_streams(rng, self.size)
            parts.append(_advance(spins, streams, sweeps, aligned(quartics[..., lanes])))
            stored[...] = spins
        bonds, total = np.moveaxis(np.concatenate(parts, axis=-1)[:, :, 0], 2, 0)
        state["entropy"] += ordered_sum((bonds + field * total) / temperature)
        state["bonds"] += bonds.sum(axis=0)
        state["total"] += total.sum(axis=0)
        state["T"][:], state["h"][:], state["clock"][:] = temperature[-1], field[-1], clock[-1]

    def observe(self, state: State) -> State:
        """The system's own entropy counts as E / T, as it does between mirror images."""
        return {
            "entropy_production": state["entropy"] + _energy(state) / state["T"],
            "magnetization": state["total"] / self.size**2,
        }

    def measure(self, state: State) -> State:
        return {"magnetization": state["total"] / self.size**2}

    def snapshot(self, state: State) -> State:
        return {"lattice": state["spins"]}
