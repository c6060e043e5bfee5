"""A crowd's time step, and what follows from it: the momentum, the cap on forces, and the skin."""

import math
from typing import NamedTuple

import numpy as np

from sims._equations.crowd.neighbourhood import Neighbourhood
from sims._equations.crowd.profile import Profile
from sims._equations.inspect.time_step import fastest_rate, usual_step
from sims._equations.langevin import Steps
from sims._equations.language.spec import Equations, of_particle
from sims._equations.symbolic.system import System
from sims._expressions import evaluate, names_in, number
from sims._model import Setting, State

_STABLE = 1.3  # a plain step, in units of the time of the stiffest mode; 2 is the limit
_ACCURATE = 0.1  # the same where a sum or a torque moves something
_COLLIDING = 2.4  # the stiffness of two that collide, in units of V″
_ACROSS_A_RANGE = 0.1  # the share of a sum's range that a step may cross
_FIRST_ORDER = 4  # so much shorter than a lone particle's is a step of first order
_BY_A_TRAP, _BY_SWIMMING = 0.3, 0.5  # the mean push on a layer, as a share of the largest force
_MOST_LAYERS = 10  # that push together in a box, where a larger cluster breaks up
_LAG = 0.005  # in units of the time of the slow motions; it biases the work by 0.05%
_STIFFEST = 1e-7  # step that is not refused, in units of a lone particle's
_MOST_MOMENTUM = 30  # the longest step, in plain ones
_LONGEST_PUSH = 0.2  # of a pair force in one step, as a share of the pair's distance
_SKIN, _SKINS = 6.5, (0.1, 0.5)  # see `skin`; the least and the most are in units of the range
_NUDGE = 1e-4  # of a variable's spread, for a derivative


class Packing(NamedTuple):
    particles: int
    spacing: float  # between neighbours, if the particles were spread evenly
    diameter: float  # the least among the species
    profile: Profile | None


class TimeStep:
    """From the states that a survey has visited."""

    def __init__(
        self,
        equations: Equations,
        system: System,
        visited: State,
        around: Neighbourhood,
        packing: Packing,
    ) -> None:
        self._equations, self._system, self._at = equations, system, visited
        self._around, self._packing = around, packing
        self.plain = math.inf  # a longer step gets a momentum
        self.temperature = float(self._sizes("temperature").max())
        self._friction = float(self._sizes("friction").min())
        self._mass = float(self._sizes("mass").min())
        self._force = float(self._sizes("force").max())

    def _sizes(self, part: str) -> np.ndarray:
        """Of a part of the positions' equations."""
        entries = [self._equations.coordinates[x] for x in self._equations.space]
        sizes = [np.ravel(evaluate(entry.get(part, number(0)), self._at)) for entry in entries]
        return np.nan_to_num(np.abs(np.concatenate(sizes)))

    def _mobility(self, dt: float) -> float:
        return 1 / (self._friction + self._mass / dt or math.inf)

    def _pressing_force(self) -> float:
        """Between neighbours in the middle of a cluster, where its layers' pushes add up."""
        equations, dimensions = self._equations, len(self._equations.space)
        slopes = [evaluate(self._system.gradient[x], self._at) ** 2 for x in equations.space]
        push = _BY_A_TRAP * np.sqrt(np.nanmax(sum(slopes))) + _BY_SWIMMING * self._force
        layers = self._packing.particles ** (1 / dimensions)
        if len(equations.box) == dimensions:
            layers = min(layers, _MOST_LAYERS)
        return float(push * layers / math.sqrt(3))

    def _rate_of_pairs(self) -> float:
        """A packed lattice's fastest mode has the stiffness (2 × dimensions + 2) V″."""
        if not (profile := self._packing.profile):
            return 0
        dimensions, spacing = len(self._equations.space), self._packing.spacing
        push = np.array(self._pressing_force())
        if len(self._equations.box) == dimensions:
            push = np.maximum(push, profile.first(profile.r <= spacing, profile.force))
        packed, hit = profile.stiffness(push, np.array(self.temperature), spacing, dimensions)
        stiffness = max((2 * dimensions + 2) * packed.max(), _COLLIDING * hit.max())
        return 4 * math.sqrt(stiffness / self._mass) if self._mass else stiffness / self._friction

    def _nudge(self, name: str) -> float:
        spread = self._packing.spacing if name in self._equations.space else self._at[name].std()
        return _NUDGE * (spread or 1)

    def _rates_of_sums(self) -> list[np.ndarray]:
        """How fast each variable relaxes through what its particle gathers."""
        rates, at, drifts = [], self._at, self._system.drift
        moving = self._equations.gathered_in(*drifts.values())
        frozen = self._around.gathered() if moving else {}
        for name in drifts if moving else ():
            moved = {name: at[name] + self._nudge(name)}
            drift = drifts.get(f"{name}_dot", drifts[name])
            sums = frozen, self._around.gathered(moved)
            before, after = (evaluate(drift, at | moved | each) for each in sums)
            rate = np.abs(after - before) / self._nudge(name)
            rates.append(np.sqrt(rate) if f"{name}_dot" in drifts else rate)
        return rates

    def _rates_of_torques(self) -> list[np.ndarray]:
        """How fast the pair potential turns each coordinate that is no position."""
        if not self._equations.pair:
            return []
        potential, around = self._equations.pair["potential"], self._around
        pair = around.pair(self._at)
        cutoff = evaluate(self._equations.pair["cutoff"], pair)
        pair |= around.separation(around.distance(cutoff))
        rates = []
        for name, entry in self._equations.coordinates.items():
            if (own := of_particle(name, "i")) in names_in(potential):
                nudge = 100 * self._nudge(name)
                below, here, above = (
                    evaluate(potential, pair | {own: pair[own] + k * nudge}) for k in (-1, 0, 1)
                )
                stiffness = around.count(cutoff) * np.abs(below - 2 * here + above) / nudge**2
                per_inertia = stiffness / evaluate(entry.get("mass", entry["friction"]), pair)
                rates.append(np.sqrt(per_inertia) if "mass" in entry else per_inertia)
        return rates

    def move(self, dt: float) -> float:
        """A particle's usual one in a step."""
        mobility = self._mobility(dt)
        return math.sqrt(2 * mobility * self.temperature * dt) + 2 * mobility * self._force * dt

    def _step_for_neighbours(self, shortest_range: float, longest: float) -> float:
        rates = [*self._rates_of_sums(), *self._rates_of_torques()]
        fastest = max((np.quantile(np.nan_to_num(each), 0.99) for each in rates), default=0)
        step = min(_ACCURATE / fastest if fastest else math.inf, longest)
        while self.move(step) > _ACROSS_A_RANGE * shortest_range:
            step *= 0.9
        return step

    def _lengthened(self, plain: float, neighbours: float) -> float:
        """The longest step whose lag, dt² / (2 plain), the slow motions do not feel. Those are in
        the potential, and past a neighbour."""
        size = self._packing.diameter
        if not size:
            return plain
        rate = fastest_rate([*self._system.stiffness.values()], self._at) + _ACCURATE / neighbours
        rate += (self._force / size + self.temperature / size**2) / self._friction
        return math.sqrt(2 * plain * _LAG / rate) if rate else math.inf

    def choose(self, setting: Setting, settle: float, shortest_range: float) -> Steps:
        """`shortest_range` is that of the sums that move something."""
        equations = self._equations
        span = _FIRST_ORDER * max(setting.span, settle)
        alone, stable = usual_step(equations, self._system, self._at, span)
        longest = alone / _FIRST_ORDER
        neighbours = self._step_for_neighbours(shortest_range, longest)
        rate = self._rate_of_pairs()
        # Work that is done on the pairs comes from their fastest modes, so those must be accurate.
        works_on_pairs = bool(names_in(*equations.pair.values()) & {*equations.controls})
        usual = 1 / (rate * (_FIRST_ORDER if works_on_pairs else 1) / _STABLE + 1 / neighbours)
        if usual < _STIFFEST * min(longest, setting.duration):
            key = "model.pair.potential" if rate > 1 / neighbours else "model.neighbours"
            fix = "soften it, or use fewer particles or narrower bounds"
            raise ValueError(f"{key}: is so stiff that it needs a dt of {usual:.1g}; {fix}")
        if self._mass or works_on_pairs or not rate:
            stable = min(stable, 9 / rate if rate else math.inf)
            return Steps(usual, max(min(5 * usual, 0.2 * stable), 1.4 * usual), stable)
        self.plain = usual
        slow = neighbours if neighbours < longest else math.inf
        usual = max(min(self._lengthened(usual, slow), neighbours), usual)
        return Steps(usual, 1.4 * usual, max(min(_MOST_MOMENTUM * self.plain, stable), 5 * usual))

    @property
    def coarseness(self) -> float:
        """By how much a search, or the first part of a settling, may lengthen a chosen dt. That
        biases the work by 0.4%. Without a momentum, more than twice is not stable."""
        return 3 if math.isfinite(self.plain) else 2

    def constants(self, dt: float) -> dict[str, float]:
        """The least momentum that makes dt as stable as the plain step. And the cap on a pair's
        force over r, beyond which a step would fling the pair apart."""
        momentum = max((dt - self.plain) / (dt + self.plain), 0) if dt > self.plain else 0
        reach = (1 - momentum) * self._mobility(dt) * dt
        return {"#momentum": momentum, "#cap": _LONGEST_PUSH / reach}

    def skin(self, dt: float, longest_range: float) -> float:
        """A list lasts for (skin / move)² steps, and its length grows with the skin. The sum of
        both costs is least for a skin that grows like move^⅔."""
        share = _SKIN * (self.move(dt) / longest_range) ** (2 / 3)
        return float(np.clip(share, *_SKINS) * longest_range)
