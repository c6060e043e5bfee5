import ga_mpi

small = {"search.generations": 3, "evaluation.trajectories": 1000}
policy = ga_mpi.learn(ga_mpi.load_config("demon_erasure", small), "runs/demon").protocol

controller = policy.controller()  # one for each trajectory, since it has a memory
print(controller(0, position=0.9), controller(0.05, position=0.7))  # {'c': …} {'c': …}

import json

import numpy as np


def play(path, read):
    """Yields the controls of each slice. A cycle goes on for ever."""
    p = {key: np.array(value) for key, value in json.load(open(path)).items()}
    controls, averages = p["centre"][len(p["measurements"]) :], 0
    while True:
        for k, clock in enumerate(p["clock"]):
            if k in p["measured_at"]:
                signals = (np.append(read(), controls) - p["centre"]) / p["scale"]
                averages = averages + p["rates"] * (signals - averages)
                z = np.append(signals, averages)
            hidden = np.tanh(p["hidden"] @ np.append(z, clock))
            outputs = p["output"] @ np.concatenate([hidden, z**2, np.kron(clock, z)])
            controls = np.clip(p["offsets"][k] + p["gains"][k] @ outputs, *p["bounds"])
            yield controls
        if not p["periodic"]:
            return


print(next(play("runs/demon/policy.json", read=lambda: [0.9])))  # as above
