"""python -m random_models FIRST LAST [langevin | exact | both | crowds | hard]"""

import collections
import sys
import time

from random_models import crowds, hard_exact
from random_models.draw import compare_methods, judge

first, last, method = [*sys.argv[1:], "langevin"][:3]
counts = collections.Counter()
for seed in range(int(first), int(last)):
    began = time.perf_counter()
    if generator := {"crowds": crowds, "hard": hard_exact}.get(method):
        verdict, kind, details = generator.judge(seed)
    else:
        verdict, kind, details = judge(seed, "langevin" if method == "both" else method)
    counts[verdict] += 1
    if method == "both" and verdict != "refused" and (outcome := compare_methods(seed)):
        counts[f"methods {outcome}"] += 1
        details += f" [methods {outcome}]"
    print(seed, kind, verdict, f"{time.perf_counter() - began:.0f} s", details, flush=True)
print(dict(counts))
