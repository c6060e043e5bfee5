"""From a config's protocol and feedback to the space in which a search moves."""

import numpy as np

from ga_mpi._config.objective import Objective
from ga_mpi._config.schema import Sections
from ga_mpi._protocol import Space
from sims import Model, Setting
from sims._model import VARIANCE


def space_of(sections: Sections, model: Model, objective: Objective) -> Space:
    protocol, feedback = sections.protocol, sections.feedback
    columns = protocol.columns
    controls = [columns[name] for name in model.controls]
    lower, upper = np.array([control.bounds for control in controls]).T.copy()
    # A cycle keeps these.
    initial = (lower + upper) / 2
    final = np.full(len(controls), np.nan)
    for k, control in enumerate([] if protocol.periodic else controls):
        initial[k] = initial[k] if control.initial is None else control.initial
        final[k] = control.final if isinstance(control.final, float) else np.nan
    is_constant = np.array([bool(control.constant) for control in controls])
    early = [k for k, each in enumerate(controls) if each.constant and each.initial is None]
    ranged = protocol.duration if isinstance(protocol.duration, tuple) else None
    times, noise = (feedback.times, feedback.noise) if feedback else (0, 0.0)
    noise = noise if isinstance(noise, dict) else dict.fromkeys(model.measurements, noise)
    goal = frozenset(name.removeprefix(VARIANCE) for name in objective.names)
    shortest = (
        ranged[0] if ranged else protocol.longest / 1000 if objective.seeks_duration else None
    )
    varying = [name for name in model.observables if VARIANCE + name in objective.all_names]
    ends = protocol.longest, goal, protocol.hold or 0, bool(protocol.periodic), shortest
    return Space(
        controls=model.controls,
        columns=tuple(columns),
        declared=protocol.declared,
        is_constant=is_constant,
        setting=Setting(
            initial,
            final,
            lower,
            upper,
            *ends,
            frozenset(varying),
            () if protocol.periodic else tuple(early),
        ),
        slices=protocol.slices,
        rates=np.array([control.max_rate or np.inf for control in controls]),
        free_edges=protocol.edges == "free",
        timed=shortest is not None,
        least_duration=ranged[0] if ranged else None,
        measurements=model.measurements,
        measured_at=np.arange(min(times, protocol.slices)) * protocol.slices // max(times, 1),
        measurement_noise=np.array([noise.get(name, 0.0) for name in model.measurements]),
        units=sections.network.units if feedback and feedback.policy else 0,
    )
