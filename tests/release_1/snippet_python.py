import numpy as np

import ga_mpi

config = ga_mpi.load_config("aoup_heat", {"protocol.duration": 2, "search.generations": 20})
run = ga_mpi.learn(config, "runs/heat")
print(run.result["observables"]["heat"], run.protocol.at(1.5))

history = ga_mpi.open_run("runs/heat").history()
print(history["objective"].min(axis=1))

two_steps = ga_mpi.Protocol(
    controls=("alpha",),
    times=np.array([0, 1.5, 2]),
    values=np.array([[1.0], [4.0]]),
    final=np.array([5.0]),
)
for protocol in (two_steps, "linear"):
    print(ga_mpi.evaluate(config, protocol)["objective"])
