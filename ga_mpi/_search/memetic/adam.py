"""A member's step on a noisy gradient: Adam's rule (Kingma and Ba, 2015), with limits."""

import numpy as np

from ga_mpi._config import Grades
from ga_mpi._search.memetic.encoding import Encoding
from ga_mpi._search.memetic.mutations import JUMP, cosine
from ga_mpi._search.memetic.population import Member
from ga_mpi._search.memetic.weights import Whitening

FIRST_STEP = 0.1  # in spans
_MOMENTUM, _MEMORY = 0.7, 0.9  # of the gradients and of their squares
_ADAPTATION, _GROWTH = 0.4, 0.15  # of a step size: for the cosine of two gradients, and anyway
_LONGEST_MOVE = 2  # of an entry, in step sizes
_LEAST_TYPICAL = 0.05  # of an entry's gradient, as a share of the mean one
# Limits. The last two are in units of the noise of an excess.
_EXCESS_REMOVED = 0.4  # in one step
_ITERATIONS = 20  # for the multipliers
_LEAST_WEIGHT = 0.1  # of a limit's gradient, beside the objective's
_NEAR, _AIM_INSIDE = 2, 0.5


def merit(member: Member, terms: np.ndarray) -> Grades:
    """The grades of protocols with these terms. Near a limit, noise decides whether it is kept, so
    there an excess has its multiplier's price instead."""
    near = _NEAR * member.term_noise[1:, None]
    with np.errstate(invalid="ignore"):
        beyond = np.maximum(terms[1:] - near, 0).sum(axis=0)
        value = terms[0] + member.multipliers[1:] @ np.maximum(terms[1:], -near)
    finite = np.isfinite(terms).all(axis=0)
    return Grades(np.where(finite, beyond, np.inf), np.where(finite, value, np.inf))


def _multipliers(gradients: np.ndarray, rate: np.ndarray, excesses: np.ndarray) -> np.ndarray:
    """The least with which a step removes a part of each excess, by Hildreth's iteration."""
    gram = gradients @ (rate * gradients).T
    multipliers = np.eye(len(gradients))[0]
    movable = 1 + np.flatnonzero(gram.diagonal()[1:] > 0)
    for _ in range(_ITERATIONS):
        for k in movable:
            missing = _EXCESS_REMOVED * excesses[k - 1] - gram[k] @ multipliers
            multipliers[k] = max(multipliers[k] + missing / gram[k, k], 0)
    return multipliers


def _typical_gradient(member: Member) -> np.ndarray:
    """The usual size of each entry of the gradient. A limit counts a little even while it is far,
    since it may come near."""
    sizes = np.sqrt(member.mean_squares.sum(axis=1))
    least = _LEAST_WEIGHT * sizes[0] / np.where(sizes > 0, sizes, np.inf)
    typical = np.sqrt(np.maximum(member.multipliers, least) ** 2 @ member.mean_squares)
    return np.where(typical > 0, typical + _LEAST_TYPICAL * typical[:-1].mean(), np.inf)


def take_step(
    encoding: Encoding,
    member: Member,
    terms: np.ndarray,
    gradients: np.ndarray,
    largest: float,
    whitening: Whitening | None,
) -> None:
    """Each entry moves by about its step size, in the direction that its gradients agree on.

    A network's weights do so in the coordinates of its `whitening`.
    """
    if whitening:
        gradients[:, encoding.of_weights] = whitening(gradients[:, encoding.of_weights])
    if member.steps:
        change = np.abs(terms - member.terms)
        member.term_noise += (change - member.term_noise) * max(1 - _MEMORY, 1 / member.steps)
    member.terms = terms
    member.steps += 1
    member.mean_squares += (gradients**2 - member.mean_squares) * max(1 - _MEMORY, 1 / member.steps)
    typical = _typical_gradient(member)
    inside = ~encoding.on_bounds(member.point)

    # Steps that point the same way call for longer ones; steps that cancel, for shorter.
    now = member.multipliers @ gradients / typical * inside
    before = member.multipliers @ member.mean_gradients / typical * inside
    for column in np.unique(encoding.column[inside]):
        own = encoding.column == column
        member.step_sizes[column] *= np.exp(_ADAPTATION * (cosine(now[own], before[own]) + _GROWTH))
    member.step_sizes = np.minimum(member.step_sizes, largest)

    news = gradients - member.mean_gradients
    member.mean_gradients += news * max(1 - _MOMENTUM, 1 / member.steps)
    sizes, pull = member.step_sizes[encoding.column], member.multipliers @ member.mean_gradients
    blocked = np.where(pull > 0, member.point <= encoding.lower, member.point >= encoding.upper)
    aimed = terms[1:] + _AIM_INSIDE * member.term_noise[1:]  # so that fresh noise agrees
    member.multipliers = _multipliers(member.mean_gradients, sizes / typical * ~blocked, aimed)
    direction = np.clip(
        member.multipliers @ member.mean_gradients / typical, -_LONGEST_MOVE, _LONGEST_MOVE
    )
    move = sizes * direction
    if whitening:
        move[encoding.of_weights] = whitening(move[encoding.of_weights])
    # Room beyond a bound keeps an entry on it in spite of the noise.
    member.point = encoding.clip(member.point - move, room=sizes)
    if np.isfinite(encoding.space.rates).any():
        limited = encoding.protocols(member.point[None])
        member.point = encoding.point_of(limited.values[0], limited.times[0, -1])


def edge_gradients(table: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    """The gradient for moving each edge later by a slice: the mean gradient on its sides, times the
    jump."""
    products = (gradient[1:] + gradient[:-1]) / 2 * (table[:-1] - table[1:])
    return np.asarray(products.sum(axis=tuple(range(1, products.ndim))))


def slid(table: np.ndarray, by_edge: np.ndarray, most_at_stake: float) -> np.ndarray:
    """The slices to play so that every jump moves by one against its gradient, unless being wrong
    about them all could cost too much. A jump cannot cross a slice by small steps."""
    source = np.arange(len(table))
    at_jumps = by_edge * (np.abs(np.diff(table[..., 0], axis=0)).max(axis=1) > JUMP)
    if np.abs(at_jumps).sum() < most_at_stake:
        for edge in np.flatnonzero(at_jumps):
            if at_jumps[edge] < 0:
                source[edge + 1] = edge
            else:
                source[edge] = edge + 1
    return source
