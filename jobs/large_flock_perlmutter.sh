#!/bin/bash
# Submit with: sbatch -A ACCOUNT THIS_FILE
#SBATCH --job-name=large_flock
#SBATCH --qos=regular
#SBATCH --constraint=cpu
#SBATCH --time=00:30:00
#SBATCH --nodes=2
#SBATCH --ntasks=256
#SBATCH --ntasks-per-node=128
#SBATCH --cpus-per-task=2
#SBATCH --output=large_flock-%j.log
#SBATCH --open-mode=append
#SBATCH --requeue
#SBATCH --signal=B:USR1@120

# The config as it was when this script was written. Later edits of its file do not count.
config='model:
  kind: equations
  particles: 1000
  box: [45, 45]
  temperature: 0.05
  neighbours:
    turn: {sum: sin(theta_j - theta_i), within: 1.2}
  coordinates:
    x: {force: v * cos(theta)}
    y: {force: v * sin(theta)}
  processes:
    theta: {drift: J * turn, noise: 0.7, start: '"'"'uniform(0, 2*pi)'"'"'}
  observables: {polar: sqrt(mean(cos(theta))^2 + mean(sin(theta))^2), cost: integral(J^2
      + v^2 / 20)}
  settle: 0.5
protocol:
  duration: 12
  controls:
    J:
      initial: 0
      final: free
      bounds: [0, 3]
    v:
      initial: 0
      final: free
      bounds: [0, 8]
objective: {maximize: polar - cost / 100}
search: {budget: 10 core-hours}
'

# Before the time limit Slurm warns this shell, which asks the ranks to stop cleanly. A rank in a
# long call may not hear that. So the step is ended in time for this shell to requeue the job.
step= warned= timers=()
end_step_after() {
    warned=1 interrupted=1
    [[ $step ]] || return
    (sleep "$1" && kill -TERM "$step") &
    timers+=($!)
}
trap '[[ $step ]] && kill -USR1 "$step"; end_step_after 60' USR1
trap 'end_step_after 10' TERM  # the ranks get their own, and Slurm kills all after 30 s
export GA_MPI_STOP_MARK="$PWD/.stopped-$SLURM_JOB_ID"

export MPICH_GPU_SUPPORT_ENABLED=0
export MPI4PY_RC_RECV_MPROBE=0
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1 NUMBA_NUM_THREADS=1
cache=$(mktemp --dry-run /tmp/ga-mpi-XXXXXXXXXXXX)  # made on each node, under a name none can guess
export NUMBA_CACHE_DIR="${NUMBA_CACHE_DIR:-$cache}"

# MPICH names its shared memory by job and step, and fails on what killed ranks have left there.
# Steps count from 0 in each life of a job, so use up the numbers of its earlier lives.
for ((life = 0; life < ${SLURM_RESTART_COUNT:-0}; life++)); do
    srun --nodes=1 --ntasks=1 true
done

# In the background, since a shell runs no trap while it waits for a foreground command.
GA_MPI_SUBMITTED_CONFIG="$config" srun --cpus-per-task=2 --kill-on-bad-exit=1 --cpu-bind=cores \
    python -P -m ga_mpi.run large_flock --out=runs/large_flock &
step=$!
interrupted=1
while [[ $interrupted ]]; do
    interrupted=
    wait "$step"
    status=$?
done
kill "${timers[@]}" 2>/dev/null
timeout 10 srun --nodes=2 --ntasks=2 --ntasks-per-node=1 rm -rf "$cache" || rm -rf "$cache"

# The ranks leave the mark if they stop early and can continue. srun's status does not always say
# so, and a signal during start-up (128 + USR1 or TERM) leaves no mark.
rm "$GA_MPI_STOP_MARK" 2>/dev/null && status=75
if [[ $status =~ ^(75|138|143)$ || ($status != 0 && $warned) ]]; then
    if ((${SLURM_RESTART_COUNT:-0} >= 50)); then
        echo "Not finished after 50 restarts; submit again to continue." >&2
    else
        job="$SLURM_JOB_ID"
        # A job that was cancelled stays so.
        state=$(squeue --noheader --jobs="$job" --format="%T %r")
        [[ $state =~ ^(COMPLETING|CANCELLED) && $state != *TimeLimit ]] || scontrol requeue "$job"
    fi
fi
exit "$status"
