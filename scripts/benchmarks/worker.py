"""One library's process: reads a case a line, runs it, and answers with a line.

A `with_` module has `prepare(case)`, which gives a function from a seed to the filtered means of
the first component, (filters, T), and the log-likelihoods, (filters,). A case with a `task` instead
calls that function of the module, with the case and the seed.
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


def serve(name: str) -> None:
    sys.path.insert(0, str(Path(__file__).resolve().parents[2]))
    warnings.simplefilter("ignore")
    answers, sys.stdout = sys.stdout, sys.stderr
    module = importlib.import_module(f"scripts.benchmarks.{name}")
    current: Any = None
    for line in sys.stdin:
        case = json.loads(line)
        seed, start = case.pop("seed"), time.perf_counter()
        if "task" in case:
            value = getattr(module, case["task"])(case, seed)
            found = value if isinstance(value, dict) else {"value": value}
            answer = {"seconds": time.perf_counter() - start, "about": module.ABOUT} | found
            print(json.dumps(answer, default=float), file=answers, flush=True)
            continue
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
