"""Benchmarks. Each `bench_*.py` has `measure(rig)`, which returns its figures by name."""
