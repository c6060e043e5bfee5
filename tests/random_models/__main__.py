import collections
import sys
import time

from random_models.draw import judge

counts = collections.Counter()
for seed in range(int(sys.argv[1]), int(sys.argv[2])):
    began = time.perf_counter()
    verdict, kind, details = judge(seed, *sys.argv[3:])
    counts[verdict] += 1
    print(seed, kind, verdict, f"{time.perf_counter() - began:.0f} s", details, flush=True)
print(dict(counts))
