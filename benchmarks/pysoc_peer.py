"""Runs in pysoc's own environment: a problem comes in as JSON, and [seconds, loss] goes out."""

import json
import statistics
import sys
import time

import numpy as np
from pysoc.bnb import pb3wc

# The search is repeated until either limit is reached, and the median time counts.
MAX_TOTAL_SECONDS = 5
MAX_REPEATS = 9

problem = json.load(sys.stdin)
matrices = [np.array(problem[key]) for key in ("Gy", "Gyd", "Wd", "Wn", "Juu", "Jud")]
times: list[float] = []
while sum(times) < MAX_TOTAL_SECONDS and len(times) < MAX_REPEATS:
    began = time.perf_counter()
    losses = pb3wc(*matrices, problem["n"])[0]
    times.append(time.perf_counter() - began)
print(json.dumps([statistics.median(times), float(losses[0])]))
