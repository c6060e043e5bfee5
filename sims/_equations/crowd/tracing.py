"""A crowd's gradients, from the noise that each control's push competes with. See `Trace`."""

import numpy as np

from sims._abilities import Trace
from sims._equations.base import Form
from sims._equations.crowd.profile import Profile
from sims._equations.inspect.checks import jumps_with
from sims._equations.language.spec import (
    ALL_PROCESS_WORK,
    TIME,
    Equations,
    plain_names,
)
from sims._expressions import Tree, evaluate, names_in
from sims._model import Setting, State

_WORKS = "work", "work_per_particle"


def _names_through_sums(equations: Equations, *trees: Tree) -> set[str]:
    return plain_names(*trees, *equations.trees_of(equations.gathered_in(*trees)))


def tells_of_controls(form: Form, visited: State, profile: Profile | None) -> bool:
    """The noise must be there and be steady, and no control may move a place where a force
    jumps."""
    equations, system = form.equations, form.system
    controls = {*equations.controls}

    def has_controls(*trees: Tree) -> bool:
        return bool(_names_through_sums(equations, *trees) & controls)

    pushed = [y for y, drift in system.drift.items() if has_controls(drift)]
    if has_controls(*equations.pair.values()):
        felt = {*equations.space, *plain_names(*equations.pair.values())}
        moved = [x for x in equations.coordinates if x in felt]
        pushed += [f"{x}_dot" if f"{x}_dot" in system.drift else x for x in moved]
    is_noisy = all(np.all(evaluate(system.noise[y], visited) != 0) for y in pushed)
    is_steady = not has_controls(*system.noise.values(), *system.flip_rate.values())
    sums = equations.gathered_in(*system.drift.values())
    steered = controls | {name for name in sums if has_controls(("name", name))}
    steered |= {f"{name} #{side}" for name in steered for side in "ij"}
    trees = [*system.drift.values(), *equations.pair.values(), *equations.trees_of(sums)]
    jumps = any(jumps_with(tree, steered) for tree in trees)
    jumps |= has_controls(*(equations.gathered[name].within for name in sums))
    if profile and has_controls(equations.pair["cutoff"]):
        jumps |= profile.force_jumps
    return is_noisy and is_steady and not jumps and not equations.patterns


def covers_goal(equations: Equations, setting: Setting) -> bool:
    """Whether the controls enter the goal only through the work, which the kernel
    differentiates."""
    if equations.snapshots or TIME in names_in(equations.potential):
        return False
    goal = [equations.observables.get(name, ("name", name)) for name in setting.goal - {*_WORKS}]
    parts = [part for tree in goal for part in equations.written_out(tree)]
    # What is read at the end has the final controls, which are no part of a protocol unless free.
    varying = parts if np.isnan(setting.final).any() else [p for p in parts if p not in goal]
    used = names_in(*parts) | _names_through_sums(equations, *varying)
    return not used & {*equations.controls, *_WORKS, "heat", "process_work", ALL_PROCESS_WORK}


def trace_of(
    equations: Equations,
    sums: State,
    earlier_work: np.ndarray,
    temperature: float,
    particles: int,
) -> Trace:
    """From a kernel's sums (slices, 1, count). One that it lacks is 0."""
    zeros = np.zeros_like(sums["work"])

    def by_control(kind: str) -> np.ndarray:
        return np.stack([sums.get(f"{kind} {u}", zeros) for u in equations.controls], axis=1)

    def all_of(*kinds: str) -> np.ndarray:
        found = [each for name, each in sums.items() if name.startswith(kinds)]
        return np.reshape(found, (len(found), *zeros.shape)).swapaxes(0, 1)

    scores = by_control("score")
    # A slice's controls are in the jumps at both its ends. Where they act through the energy, the
    # slice's own noise adds −2 T scores to ∂U/∂u, which has no mean and is taken out.
    forces = [entry["force"] for entry in equations.coordinates.values()]
    in_energy = names_in(equations.potential, *equations.pair.values())
    in_energy -= _names_through_sums(equations, *forces)
    weights = np.array([2 * temperature * (u in in_energy) for u in equations.controls])
    direct = by_control("after")
    direct[:-1] -= by_control("before")[1:] + weights[:, None, None] * scores[:-1]
    work = earlier_work + np.cumsum(sums["work"], axis=0)
    return Trace(
        scores,
        all_of("noise"),
        all_of("after", "feature"),
        {"work": work, "work_per_particle": work / particles},
        {"work": direct, "work_per_particle": direct / particles},
    )
