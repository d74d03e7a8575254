"""Runs in pysoc's own environment: a problem comes in as JSON, and [seconds, loss] goes out."""

import json
import statistics
import sys
import time

import numpy as np
from pysoc.bnb import pb3wc

given = json.load(sys.stdin)
matrices = [np.array(given[key]) for key in ("Gy", "Gyd", "Wd", "Wn", "Juu", "Jud")]
times: list[float] = []
while sum(times) < 5 and len(times) < 9:
    began = time.perf_counter()
    losses = pb3wc(*matrices, given["n"])[0]
    times.append(time.perf_counter() - began)
print(json.dumps([statistics.median(times), float(losses[0])]))
