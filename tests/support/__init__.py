"""Models, test functions and helpers that tests and benchmarks share."""
