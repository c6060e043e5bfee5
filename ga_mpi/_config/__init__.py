"""From YAML or a dict to a plan: checked settings, as plain typed values.

Every mistake gets one line with the file, the key and the fix.
"""

from ga_mpi._config.chosen import NUMERICAL_KEYS, Chosen, value_at
from ga_mpi._config.config import Config, ConfigSource, load_config, load_plan, submitted_plan
from ga_mpi._config.keys import combinations, plain, set_key
from ga_mpi._config.models import EXTERNAL, blame, build_model, stand_in
from ga_mpi._config.modes import COUNT_MULTIPLE, MOST_GENERATIONS, PATIENCE, mode_of
from ga_mpi._config.objective import DURATION, Grade, Grades, Objective
from ga_mpi._config.origin import Origin
from ga_mpi._config.plan import Plan, make_plan, plan_without_model
from ga_mpi._config.schema import SearchSection, core_seconds, validate
from ga_mpi._config.search_plan import SearchPlan
from ga_mpi._config.section import Section
from ga_mpi._config.tables import long_tables, with_tables
from ga_mpi._config.yaml import dump_yaml, parse_yaml, read_yaml
from sims._model import VARIANCE
