# Perlmutter's CPU nodes at NERSC: 128 cores, which Slurm counts as 256 CPUs. See generic.yaml.
ranks: 256
ranks_per_node: 128
cpus_per_rank: 2
whole_nodes: true
time: 00:30:00
longest_time: 48:00:00    # check NERSC's queue policy, which changes
needs_account: true
qos: regular              # without one, a job lands in debug
queues:
  regular: {}
  shared: {shared: true, most_ranks: 64}
  debug: {longest_time: 00:30:00, most_ranks: 1024, most_jobs: 5, requeue: false}
  interactive: {batch: false}
  preempt: {shortest_time: 02:00:00}
  debug_preempt: {longest_time: 00:30:00, most_ranks: 256, most_jobs: 5}
constraint: cpu
srun_options: [--cpu-bind=cores]
setup:
  - export MPICH_GPU_SUPPORT_ENABLED=0  # the default gpu module sets it, and MPI_Init then aborts
  - export MPI4PY_RC_RECV_MPROBE=0  # matched probes have been reported to fail on this network
