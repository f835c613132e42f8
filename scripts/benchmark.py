"""Times pfgpu beside `particles`, cuthbert, pypomp and JAX, and against this machine's limits.

    scripts/python scripts/benchmark.py [--out DIR] [--rounds 3] [--parts peers sizes ...]

Each library runs in a process and an environment of its own, and they take turns, so that a change
in the machine's speed falls on all alike. The exit code is 1 if their answers differ.
"""

from __future__ import annotations

import argparse
import json
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

from scripts.benchmarks import costs, limits, methods, peers, tradeoffs

PARTS = {
    "peers": peers.compare,
    "sizes": peers.against_size,
    "smoothing": methods.smoothing,
    "pmmh": methods.pmmh,
    "cholera": methods.cholera,
    "robot": methods.robot,
    "costs": costs.costs,
    "resamplers": limits.megopolis,
    "footprint": limits.footprint,
    "choosing": tradeoffs.choosing,
    "handover": tradeoffs.handover,
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("outputs/benchmark"))
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--device", default="auto")
    parser.add_argument("--parts", nargs="+", choices=list(PARTS), default=list(PARTS))
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    agreed = True
    for name in options.parts:
        text, figures = PARTS[name](options)
        print(text, flush=True)
        (options.out / f"{name}.md").write_text(text)
        (options.out / f"{name}.json").write_text(json.dumps({"format_version": 1, **figures}))
        agreed &= figures.get("agreed", True)
    return 0 if agreed else 1


if __name__ == "__main__":
    sys.exit(main())
