import os

from hypothesis import Phase, settings

for name in ("OMP", "OPENBLAS"):
    os.environ[f"{name}_NUM_THREADS"] = "1"

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=25, phases=[Phase.generate]
)
settings.load_profile("seeded")
