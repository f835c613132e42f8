"""One library's process: reads a case a line, runs it, and answers with a line.

A library's module has `prepare(case)`, which gives a function from a seed to the filtered means of
the first component, (filters, T), and the log-likelihoods, (filters,).
"""

from __future__ import annotations

import importlib
import json
import sys
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np


def serve(library: str) -> None:
    sys.path.insert(0, str(Path(__file__).resolve().parents[2]))
    warnings.simplefilter("ignore")
    answers, sys.stdout = sys.stdout, sys.stderr
    module = importlib.import_module(f"scripts.benchmarks.with_{library}")
    current: Any = None
    for line in sys.stdin:
        case = json.loads(line)
        seed, start = case.pop("seed"), time.perf_counter()
        if case != current:
            current, run = case, module.prepare(case)
        means, log_likelihoods = (np.asarray(a, float) for a in run(seed))
        answer = {
            "seconds": time.perf_counter() - start,
            "means": means.reshape(-1, len(case["z"])).mean(axis=0).tolist(),
            "log_likelihood": float(np.median(log_likelihoods)),
            "about": module.ABOUT,
        }
        print(json.dumps(answer), file=answers, flush=True)


if __name__ == "__main__":
    serve(sys.argv[1])
