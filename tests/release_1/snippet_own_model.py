import ga_mpi

small = {"search.generations": 5, "model.trajectories": 64, "evaluation.trajectories": 1000}
policy = ga_mpi.learn(ga_mpi.load_config("abp_feedback", small), "runs/feedback").protocol
print(policy(0.35, r2=1.2, r_dot_e=0.8))  # {'kappa': …, 'lambda': …}
