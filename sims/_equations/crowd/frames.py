"""A crowd in a frame of a GSD file, as HOOMD-blue, OVITO and freud have them.

The file's box is centred on the origin, where ours runs from 0. An orientation is the quaternion
that turns +x to the particle's heading.
"""

from pathlib import Path
from typing import Any

import numpy as np

from sims._equations.language.spec import SPECIES, Equations, plain_names
from sims._expressions import nodes
from sims._model import State

VARIABLE = "particles/"  # the log's key for a particle's own variable begins so


def heading_of(equations: Equations) -> tuple[str, ...]:
    """The components of a direction, or an angle whose cosine the equations take, or nothing."""
    if equations.directions:
        return equations.directions[0]
    others = {*equations.coordinates, *equations.processes} - {*equations.space}
    forces = [entry["force"] for entry in equations.coordinates.values()]
    for node in (node for tree in (*forces, *equations.trees) for node in nodes(tree)):
        if node[0] == "cos" and node[1][0] == "name" and plain_names(node) <= others:
            return (*plain_names(node),)
    return ()


def _last_frame(path: str) -> Any:
    import gsd.hoomd

    if not Path(path).is_file():
        raise ValueError(
            f"model.start: there is no file {path}; give its path from the config's folder"
        )
    try:
        with gsd.hoomd.open(path) as file:
            return file[-1]
    except (RuntimeError, OSError, IndexError, ValueError):
        raise ValueError(f"model.start: {path} holds no frame; give a GSD file") from None


def _species_in(frame: Any, names: tuple[str, ...], counts: list[int]) -> np.ndarray:
    """Each particle's, as its place among the names."""
    if sum(counts) != frame.particles.N:
        problem = f"the file has {frame.particles.N} particles, and the model {sum(counts)}"
        raise ValueError(f"model.start: {problem}; make them the same")
    if not names:
        return np.zeros(frame.particles.N)
    types = np.array(frame.particles.types)[frame.particles.typeid]
    for name, count in zip(names, counts, strict=True):
        if (found := int((types == name).sum())) != count:
            problem = f"the file has {found} of the type {name}, and model.species {count}"
            raise ValueError(f"model.start: {problem}; make them the same")
    return np.searchsorted(names, types).astype(float)


def _positions_in(frame: Any, axes: tuple[str, ...], sides: np.ndarray) -> State:
    box, position = frame.configuration.box, np.asarray(frame.particles.position, float)
    if box[3:].any():
        raise ValueError("model.start: the file's box is tilted; give one with right angles")
    if not np.isfinite(position).all() or np.ptp(position[:, len(axes) :], axis=0).any():
        problem = f"the file's particles do not lie in {len(axes)} dimensions"
        raise ValueError(f"model.start: {problem}; check model.space")
    for axis, side, theirs in zip(axes, sides, box, strict=False):
        if side and not np.isclose(side, theirs, rtol=1e-5):
            problem = f"the file's box is {theirs:g} along {axis}, and model.box {side:g}"
            raise ValueError(f"model.start: {problem}; make them the same")
    return dict(zip(axes, position.T[: len(axes)] + sides[:, None] / 2, strict=True))


def _headings_in(frame: Any, heading: tuple[str, ...]) -> State:
    """Nothing, if the file has no orientations."""
    w, x, y, z = np.asarray(frame.particles.orientation, float).T
    if not heading or (w == 1).all():
        return {}
    turned = np.array([w * w + x * x - y * y - z * z, 2 * (x * y + w * z), 2 * (x * z - w * y)])
    turned /= np.linalg.norm(turned, axis=0)
    parts = turned if len(heading) == 3 else [np.arctan2(turned[1], turned[0])]
    return dict(zip(heading, parts, strict=True))


def read_start(
    path: str, equations: Equations, variables: list[str], counts: list[int], sides: np.ndarray
) -> State:
    """What the file's last frame tells of these variables, with the particles sorted by species.

    Raises ValueError if it does not fit the model.
    """
    frame = _last_frame(path)
    state = {SPECIES: _species_in(frame, equations.species, counts)}
    state |= _headings_in(frame, heading_of(equations))
    logged = {name: frame.log.get(VARIABLE + name) for name in variables}
    state |= {n: np.asarray(a, float) for n, a in logged.items() if np.shape(a) == (sum(counts),)}
    state |= _positions_in(frame, equations.space, sides)
    order = np.argsort(state[SPECIES], kind="stable")
    return {name: array[order] for name, array in state.items()}
