"""A tiny run of a model before any real work. It compiles the kernels and finds mistakes."""

import numpy as np

from ga_mpi._config import blame, mode_of
from ga_mpi._ground import InputError
from ga_mpi._scoring.playing import copies
from sims import Model, Setting, State

Names = tuple[str, ...]
Shape = tuple[int, ...]


def _require(method: str, found: State, names: Names, leading: Shape, exactly: bool) -> None:
    if not isinstance(found, dict) or not found.keys() >= set(names):
        raise ValueError(f"{method} must return a dict of arrays {', '.join(names)}".rstrip())
    for name, array in found.items():
        shape = getattr(array, "shape", None)
        if shape is None or (shape if exactly else shape[: len(leading)]) != leading:
            fix = f"here it should be an array of shape {leading}"
            raise ValueError(f"after {method}, {name} has shape {shape}; {fix}")


def _attempt(model: Model, setting: Setting, protocols: int, seed: int = 0) -> State:
    count = mode_of(model).padded(1)
    rng = np.random.default_rng(seed)
    state = model.start(setting.initial, count, rng)
    _require("start", state, (), (count,), exactly=False)
    state = copies(state, protocols)
    shape = (protocols, count)
    levels = np.array([[0.4, 0.7], [0.6, 0.3]])[:, None, -protocols:, None]
    lower, upper = setting.lower[:, None, None], setting.upper[:, None, None]
    controls = lower + levels * (upper - lower)
    model.advance(state, np.array([min(3 * model.dt, setting.duration), 0]), controls, rng)
    _require("advance", state, (), shape, exactly=False)
    if model.measurements:
        _require("measure", model.measure(state), model.measurements, shape, exactly=True)
    observed = model.observe(state)
    _require("observe", observed, model.observables, shape, exactly=True)
    if model.distances:
        distances = model.compare(model.tally(state) / count, controls[-1, :, :, 0].T)
        needed = tuple(setting.goal & set(model.distances))
        _require("compare", distances, needed, (protocols,), exactly=True)
    return state | observed


def _require_no_noise(model: Model, setting: Setting, first: State) -> None:
    """Or else one trajectory would pass for the mean."""
    second = _attempt(model, setting, 1, seed=1)
    for name, array in first.items():
        if not np.allclose(array, second[name], rtol=1e-9, atol=0, equal_nan=True):
            problem = f"{type(model).__name__} is not exact, since its {name} depends on the noise"
            raise InputError(f"model.method: {problem}; use langevin")


def try_model(model: Model, setting: Setting) -> None:
    with blame(model, InputError), np.errstate(all="ignore"):
        alone = _attempt(model, setting, 1)
        in_batch = _attempt(model, setting, min(model.batch, 2))
        if not mode_of(model).noisy:
            _require_no_noise(model, setting, alone)
        for name, expected in alone.items():
            if not np.allclose(expected[0], in_batch[name][-1], rtol=1e-9, atol=0, equal_nan=True):
                raise ValueError(
                    f"{name} is not reproducible; draw all noise from rng, with shape (count, ...) "
                    "and not (protocols, count, ...), so that the protocols share it"
                )
