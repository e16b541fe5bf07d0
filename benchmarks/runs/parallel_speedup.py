"""Time a study of the wing with one worker and with more. Run it on an otherwise idle machine.

python -m benchmarks.runs.parallel_speedup [WORKERS [SAMPLES]]
"""

import multiprocessing
import sys
import time

import numpy as np
from threadpoolctl import threadpool_limits

import openmdao_uq as uq
from examples import wing_model


def study(prob, samples, workers):
    """Wall time, with the nominal run and the workers' start and end; and the outputs."""
    options = {"samples": samples, "seed": 0, "workers": workers, "progress": False}
    driver = uq.MonteCarloDriver(wing_model.INPUTS, [wing_model.FUEL], **options)
    start = time.perf_counter()
    result = uq.analyze(prob, driver)
    return time.perf_counter() - start, result.y[wing_model.FUEL]


def separate_studies(prob, samples, count):
    """Wall time for processes that share nothing and split the runs: all the machine can give."""
    fork = multiprocessing.get_context("fork")
    jobs = [fork.Process(target=study, args=(prob, samples // count, 1)) for _ in range(count)]
    start = time.perf_counter()
    for job in jobs:
        job.start()
    for job in jobs:
        job.join()
    return time.perf_counter() - start


def main(workers=2, samples=256):
    prob = wing_model.build().setup()
    study(prob, 8, 1)
    times = []
    for _ in range(3):
        (one, expected), (many, found) = (study(prob, samples, n) for n in (1, workers))
        np.testing.assert_array_equal(found, expected)
        times.append((one, many, separate_studies(prob, samples, workers)))
    one, many, ideal = np.min(times, axis=0)
    print(f"{samples} runs of the wing, best of 3     time (s)  speed-up")
    for name, taken in (
        ("1 worker", one),
        (f"{workers} workers", many),
        (f"{workers} separate scripts", ideal),
    ):
        print(f"{name:34} {taken:8.2f} {one / taken:9.2f}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main(*map(int, sys.argv[1:]))
