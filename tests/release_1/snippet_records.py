import h5py

import ga_mpi

config = ga_mpi.load_config("passive_trap", {"search.generations": 5, "search.refine": False})
run = ga_mpi.learn(config, "runs/small")

print(run.history()["observables/work"].shape)  # all files joined: (generations, mutants)
with h5py.File(min(run.path.glob("records/generations-*.h5")), locking=False) as file:
    print(file["generations/objective"][0].min())
