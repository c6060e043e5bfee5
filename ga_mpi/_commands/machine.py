"""A machine's profile, and the size of a job that suits both its work and the queue's rules."""

import math
from dataclasses import dataclass
from typing import Any

from pydantic import Field

from ga_mpi._config import Section, read_yaml, validate
from ga_mpi._ground import InputError, counted, find_file, format_seconds, parse_time, suggest
from ga_mpi._workflows import Cost

_BUSY, _IDLE = 0.75, 0.5  # the share of its cores that a job should use, and that draws a warning
_START_UP = 15  # seconds of a job's imports and compiling


class Queue(Section):
    shortest_time: str | float | None = None
    longest_time: str | float | None = None
    most_ranks: int | None = Field(default=None, ge=1)
    most_jobs: int | None = Field(default=None, ge=1)  # submitted at once; an array's tasks count
    batch: bool = True
    shared: bool = False
    requeue: bool = True


class Machine(Section):
    """jobs/generic.yaml explains the keys."""

    ranks: int = Field(ge=1)
    ranks_per_node: int = Field(ge=1)
    cpus_per_rank: int = Field(default=1, ge=1)
    whole_nodes: bool = False
    time: str | float
    longest_time: str | float | None = None
    largest_array: int = Field(default=1001, ge=1)
    warning_seconds: int = Field(default=120, ge=1, le=65535)
    most_restarts: int = Field(default=50, ge=0)
    needs_account: bool = False
    account: str | int | None = None
    qos: str | None = None
    queues: dict[str, Queue] = Field(default={})
    partition: str | None = None
    constraint: str | None = None
    srun_options: tuple[str, ...] = ()
    setup: tuple[str, ...] = ()

    @property
    def queue(self) -> Queue:
        return self.queues.get(self.qos or "", Queue())

    @property
    def nodes(self) -> int:
        return math.ceil(self.ranks / self.ranks_per_node)

    @property
    def charged_cores(self) -> int:
        whole = self.whole_nodes and not self.queue.shared
        return self.nodes * self.ranks_per_node if whole else self.ranks


@dataclass(frozen=True)
class Load:
    """The work of a job, from the costs of all its runs or of an even sample."""

    costs: list[Cost]
    runs: int
    tasks: int  # of an array, or else 0

    def seconds(self, ranks: int) -> list[float]:
        """The wall time for each cost. Within one job, small runs go side by side."""
        together = 1 if self.tasks else self.runs
        shares = [max(c.busy(ranks), min(together * c.busy(ranks), 0.9)) for c in self.costs]
        return [c.total / ranks / share for c, share in zip(self.costs, shares, strict=True)]

    def busy(self, ranks: int) -> float:
        return sum(cost.total for cost in self.costs) / ranks / sum(self.seconds(ranks))

    def best_ranks(self, most: int, limit: float) -> int:
        """As many ranks as the work keeps busy. An array's tasks all have one size, so they get the
        least with which the longest ends in time."""
        sizes = [2**k for k in range(most.bit_length()) if 2**k < most] + [most]
        sizes = [ranks for ranks in sizes if ranks == 1 or self.busy(ranks) >= _BUSY]
        turns = math.ceil(self.runs / (self.tasks or 1))
        in_time = [ranks for ranks in sizes if turns * max(self.seconds(ranks)) < limit / 2]
        return in_time[0] if self.tasks and in_time else sizes[-1]


def read_machine(profile: str, choices: dict[str, Any]) -> Machine:
    """`choices` override the profile's keys."""
    given = read_yaml(find_file(profile, "jobs"))
    try:
        machine = validate(Machine, given | choices)
    except ValueError as error:
        raise InputError(f"{profile}: {error}") from None
    if not machine.queue.batch:
        fix = "choose another, or start the run by hand within salloc"
        raise InputError(f"--qos: sbatch takes no job in the QOS {machine.qos}; {fix}")
    hint = suggest(machine.qos, machine.queues)
    if "qos" in choices and machine.qos not in machine.queues and hint.startswith("did you"):
        fix = f"{hint} If it exists, add it to the profile's queues"
        raise InputError(f"--qos: {profile} has no QOS {machine.qos}; {fix}")
    return machine


def fitted(machine: Machine, load: Load, profile: str, choices: dict[str, Any]) -> Machine:
    """Fills in the ranks and the QOS that the user left open, and puts the time in seconds."""
    seconds = parse_time(machine.time, f"{profile}: time")
    if "ranks" not in choices:
        most = min(machine.ranks, machine.queue.most_ranks or machine.ranks)
        machine = machine.model_copy(update={"ranks": load.best_ranks(most, seconds)})
    for name, queue in machine.queues.items():
        fits = machine.ranks <= (queue.most_ranks or machine.ranks_per_node - 1)
        if queue.shared and fits and "qos" not in choices:
            machine = machine.model_copy(update={"qos": name})
    queue, where = machine.queue, f"{profile} in the QOS {machine.qos}" if machine.qos else profile
    if machine.ranks > (queue.most_ranks or machine.ranks):
        fix = "ask for fewer, or choose another --qos"
        raise InputError(f"--ranks: {where} allows {queue.most_ranks} ranks; {fix}")
    if queue.shortest_time:
        shortest = parse_time(queue.shortest_time, f"{profile}: shortest_time")
        if "time" in choices and seconds < shortest:
            raise InputError(f"--time: {where} takes at least {queue.shortest_time}; ask for more")
        seconds = max(seconds, shortest)
    longest = queue.longest_time or machine.longest_time
    is_limited = longest and str(longest).lower() not in ("infinite", "unlimited")
    if is_limited and seconds > parse_time(str(longest), f"{profile}: longest_time"):
        fix = "since the job requeues itself" if queue.requeue else "or choose another --qos"
        raise InputError(f"--time: {where} allows {longest}; ask for less, {fix}")
    if seconds < (least := machine.warning_seconds + 120):
        fix = f"ask for {math.ceil(least / 60)} minutes or more"
        raise InputError(f"--time: the warning signal would leave no time to work; {fix}")
    return machine.model_copy(update={"time": seconds})


def charge_notes(machine: Machine, load: Load) -> list[str]:
    """The estimate is from a timing on this machine."""
    cores, tasks = machine.charged_cores, load.tasks or 1
    hours = sum(load.seconds(machine.ranks)) * load.runs / len(load.costs) / 3600
    hours += tasks * _START_UP / 3600
    most = tasks * float(machine.time) / 3600
    unit = "node" if machine.whole_nodes else "core"
    each = cores / machine.ranks_per_node if machine.whole_nodes else cores
    size = f"{counted(machine.ranks, 'rank')} on {counted(machine.nodes, 'node')}"
    size = f"{counted(tasks, 'task')}, each of {size}" if load.tasks else size
    submission = format_seconds(float(machine.time))
    limit = f"at most {most * each:.3g} for each submission of {submission}"
    expected = f"about {hours * each:.2g} {unit}-hours"
    notes = [
        f"{size}, in the QOS {machine.qos}." if machine.qos else f"{size}.",
        f"It is charged for {counted(cores, 'core')}: {expected}, and {limit}.",
    ]
    if machine.queues and machine.qos and machine.qos not in machine.queues:
        notes.append(f"warning: the profile does not know the QOS {machine.qos}; check its name")
    if load.tasks == machine.queue.most_jobs and load.runs > load.tasks:
        notes.append(f"This QOS takes {load.tasks} jobs at once, so a task does several runs.")
    if (used := load.busy(machine.ranks) * machine.ranks / cores) < _IDLE:
        fix = "leave --ranks and --qos out, or choose a shared QOS"
        notes.append(f"warning: about {1 - used:.0%} of the charged cores would idle; {fix}")
    return notes
