"""Speed and memory against their targets. Run one as `python -m benchmarks.TOPIC`."""
