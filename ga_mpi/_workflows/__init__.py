"""What users ask for: a run, a sweep, an evaluation or a replay.

It joins the search, the scorer and the store, and puts results into words.
"""

from ga_mpi._workflows.api import (
    baselines,
    check_plan,
    evaluate,
    lead_learning,
    learn,
    load_protocol,
)
from ga_mpi._workflows.costs import Cost, sweep_costs
from ga_mpi._workflows.questions import Question, lead_evaluation
from ga_mpi._workflows.replays import replay
from ga_mpi._workflows.summary import closing_summary, describe_report, describe_status
from ga_mpi._workflows.sweep import runs_as_begun
from ga_mpi._workflows.trajectory_files import write_trajectory
