"""What the models from equations share: their checks, their start, and their words."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from sims._equations.spec import Equations, Spec
from sims._equations.start import Start, start_of
from sims._equations.survey import require_continuity, require_signs, settings_within, survey
from sims._equations.system import System
from sims._expressions import Tree, evaluate, names_in
from sims._model import Cyclic, Explained, Setting, State


@dataclass(frozen=True)
class Form:
    """What a class of models is made from. Its instances differ in their numbers."""

    equations: Equations
    system: System
    starts: dict[str, Tree]
    axes: tuple[str, ...]
    box: list[Tree]


class FromEquations(Spec, Explained, Cyclic):
    form: ClassVar[Form]

    _start: Start
    _visited: State

    def values(self, controls: Any) -> dict[str, Any]:
        """Of the parameters, and of the controls, which are the first axis."""
        return self.parameters | dict(zip(self.controls, controls, strict=True))

    def _start_in(self, setting: Setting, starts: dict[str, Tree]) -> Start:
        values = self.values(setting.initial)
        return start_of(self.form.equations, self.form.system, values, starts, self.settle_for)

    def prepare(self, setting: Setting) -> str | None:
        equations, system = self.form.equations, self.form.system
        require_signs(equations, self.values(settings_within(setting)))
        self._start = self._start_in(setting, self.form.starts)
        self._visited = survey(equations, system, self.parameters, self._start.draw, setting)
        require_continuity(equations, system, self._visited)
        used = names_in(*equations.trees, *self.form.box, *self.form.starts.values())
        used |= names_in(*equations.observables.values(), *equations.measurements.values())
        if unused := sorted(self.parameters.keys() - used):
            return f"model.parameters.{unused[0]}: no equation uses it; check its spelling"
        return None

    def explanation(self) -> list[str]:
        return [*self.form.system.text, f"Trajectories start {self._start.words}."]

    def potential_at(self, position: np.ndarray, controls: np.ndarray) -> np.ndarray | None:
        at = self.values(controls) | dict(zip(self.form.axes, position, strict=True))
        if not names_in(self.form.equations.potential) <= at.keys():
            return None
        return np.asarray(evaluate(self.form.equations.potential, at) + 0 * position[0])
