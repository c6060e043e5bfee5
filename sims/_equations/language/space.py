"""Which coordinates make a particle's position."""

from sims._equations.language.spec import Spec

_USUAL = "x", "y", "z"


def axes_of(spec: Spec) -> tuple[str, ...]:
    """A crowd's space. For one particle, these are what pictures show."""
    if spec.space:
        return tuple(spec.space)
    if spec.is_crowd and spec.coordinates.keys() >= {*_USUAL}:
        return _USUAL
    return _USUAL[:2] if spec.coordinates.keys() >= {*_USUAL[:2]} else (*spec.coordinates,)[:2]


def require_a_space(spec: Spec) -> None:
    axes = axes_of(spec)
    if unknown := [name for name in axes if name not in spec.coordinates]:
        fix = f"use some of: {', '.join(spec.coordinates)}"
        raise ValueError(f"model.space: {unknown[0]} is no coordinate; {fix}")
    if len(set(axes)) < len(axes):
        raise ValueError("model.space: names a coordinate twice; remove one")
    if not spec.is_crowd:
        return
    if not axes:
        raise ValueError("model.coordinates: a crowd needs one to three; add x, or x and y")
    if spec.box is not None and len(spec.box) != len(axes):
        problem = f"has {len(spec.box)} sides, but the space is [{', '.join(axes)}]"
        fix = "give a side for each axis, or null for an open one; or set model.space"
        raise ValueError(f"model.box: {problem}; {fix}")
    for name in axes:
        if spec.coordinates[name].period is not None:
            sides = ", ".join(str(spec.coordinates[x].period or "null") for x in axes)
            fix = f"write model.box: [{sides}] instead"
            raise ValueError(f"model.coordinates.{name}.period: a crowd's axis has none; {fix}")


def _looks_like_an_axis(name: str, axes: tuple[str, ...]) -> bool:
    """Z beside X and Y, w beside u and v, or q3 beside q1 and q2."""
    if name.lower() in _USUAL:
        return True
    for axis in axes:
        differing = [(a, b) for a, b in zip(axis, name, strict=False) if a != b]
        if len(axis) == len(name) and len(differing) == 1:
            distance = abs(ord(differing[0][0]) - ord(differing[0][1]))
            if len(name) > 1 or distance == 1:
                return True
    return False


def doubt_on_space(spec: Spec) -> str | None:
    if spec.space or not spec.is_crowd:
        return None
    axes = axes_of(spec)
    others = [name for name, each in spec.coordinates.items() if each.period is None]
    if not (left_out := [x for x in others if x not in axes and _looks_like_an_axis(x, axes)]):
        return None
    found = f"distances are taken in the plane of {' and '.join(axes)}, without {left_out[0]}"
    wider = ", ".join([*axes, left_out[0]])
    return f"model.space: {found}; write space: [{wider}], or [{', '.join(axes)}] if that is meant"
