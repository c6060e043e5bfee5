"""What every search records of a generation. docs/records.md describes the datasets."""

import numpy as np
from numpy.typing import ArrayLike

from ga_mpi._config import Grades, Objective
from ga_mpi._ground import Means, Record


def generation_record(
    objective: Objective, means: Means, grades: Grades, **more: ArrayLike
) -> Record:
    """The arrays are copies, since a view would keep a whole batch alive."""
    record = {"violation": grades.violation, "objective": objective.sign * grades.value, **more}
    record |= {f"observables/{name}": values for name, values in means.items()}
    return {name: np.array(values) for name, values in record.items()}
