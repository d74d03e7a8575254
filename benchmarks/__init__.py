"""The benchmark suite: `python -m benchmarks [--full]`. See docs/benchmarks.md."""
