"""Runs the benchmarks named, or all, and writes their figures to build/bench.json."""

import json
import pkgutil
import sys
import tempfile
from importlib import import_module
from pathlib import Path

import benchmarks
from benchmarks.rig import Rig

REPORT = Path("build/bench.json")


def main(wanted: list[str]) -> None:
    known = [each.name[6:] for each in pkgutil.iter_modules(benchmarks.__path__) if each.name.startswith("bench_")]
    if unknown := set(wanted) - set(known):
        sys.exit(f"there is no benchmark {unknown.pop()}; choose from {', '.join(known)}")
    figures: dict[str, float] = {}
    REPORT.parent.mkdir(exist_ok=True)
    for name in wanted or known:
        print(f"{name} ...", file=sys.stderr)
        with tempfile.TemporaryDirectory() as folder, Rig(Path(folder)) as rig:
            measured = import_module(f"benchmarks.bench_{name}").measure(rig)
        for key, value in measured.items():
            print(f"{key:<44}{value:>14,.2f}", flush=True)
        figures |= measured
        REPORT.write_text(json.dumps(figures, indent=2) + "\n")


main(sys.argv[1:])
