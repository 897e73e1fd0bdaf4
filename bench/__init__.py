"""Benchmarks: ratios measured in one run, each with its answer checked."""
