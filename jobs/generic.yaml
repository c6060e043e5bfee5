# A generic Slurm cluster. Copy this file, edit it, and pass it as `ga-mpi job --machine FILE`.
ranks: 32                 # at most; a job gets as many as its work keeps busy
ranks_per_node: 32        # one for each physical core
cpus_per_rank: 1          # 2 where Slurm counts hyperthreads as CPUs
whole_nodes: false        # whether a job is charged for all the cores of its nodes
time: 01:00:00            # of each submission; the job requeues itself until it has finished
longest_time:             # the most that the queue allows, or infinite
largest_array: 1001       # Slurm's MaxArraySize; a longer sweep has several runs in a task
warning_seconds: 120      # before the limit, the run is asked to stop
most_restarts: 50
needs_account: false
account:
qos:
queues: {}                # each QOS's rules: shortest_time, longest_time, most_ranks, most_jobs,
                          # batch, requeue, and shared if it charges only the cores asked for
partition:
constraint:
srun_options: [--cpu-bind=cores, --mpi=pmi2]   # `srun --mpi=list`; Open MPI needs pmix
setup: []                 # shell lines to run first, such as "module load mpich"
