"""What every search records of a generation. docs/records.md describes the datasets."""

import numpy as np
from numpy.typing import ArrayLike

from ga_mpi._config import Grades, Objective
from ga_mpi._ground import Means, Record
from ga_mpi._scoring import ERROR, SAMPLE_SIZE


def generation_record(
    objective: Objective, means: Means, grades: Grades, **more: ArrayLike
) -> Record:
    """`means` come with their samples. The arrays are copies, since a view would keep a whole batch
    alive."""
    means = dict(means)
    record = {"violation": grades.violation, "objective": objective.sign * grades.value, **more}
    record |= {"objective_error": means.pop(ERROR), "sample_size": means.pop(SAMPLE_SIZE)}
    record |= {f"observables/{name}": values for name, values in means.items()}
    return {name: np.array(values) for name, values in record.items()}


def members_record(rows: ArrayLike, values: np.ndarray, places: int) -> Record:
    """The members' columns in the generation, and their protocols on equal slices. Every generation
    has so many places, of which the unused hold −1 and NaN."""
    count = min(len(values), places)
    columns = np.full(places, -1)
    protocols = np.full((places, *values.shape[1:]), np.nan, np.float32)
    columns[:count], protocols[:count] = np.asarray(rows)[:count], values[:count]
    return {"members": columns, "member_protocols": protocols}
