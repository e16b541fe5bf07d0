"""Time a stored study against a recorded `om.DOEDriver`, and resuming against a store's size."""

import os
import tempfile
import time
from contextlib import chdir

import numpy as np
import openmdao.api as om

import openmdao_uq as uq
from benchmarks.runs.overhead import paraboloid


def timed(prob):
    """Wall time, which includes the waits for the disk, and processor time."""
    prob.setup()
    prob.final_setup()
    start = np.array([time.perf_counter(), time.process_time()])
    prob.run_driver()
    prob.cleanup()
    return [time.perf_counter(), time.process_time()] - start


def stored(samples, path):
    prob, bounds, output = paraboloid()
    inputs = {name: uq.Uniform(*ends) for name, ends in bounds.items()}
    options = {"design": "random", "seed": 0, "store": path, "progress": False}
    prob.driver = uq.MonteCarloDriver(inputs, [output], samples=samples, **options)
    return timed(prob), prob.driver.uq_result.runs


def recorded(samples, path):
    prob, bounds, output = paraboloid()
    for name, (lower, upper) in bounds.items():
        prob.model.add_design_var(name, lower=lower, upper=upper)
    prob.model.add_objective(output)
    prob.driver = om.DOEDriver(om.UniformGenerator(samples, seed=0))
    prob.driver.add_recorder(om.SqliteRecorder(os.path.abspath(path), record_viewer_data=False))
    return timed(prob)


def main(samples=2000):
    pairs = [(stored(samples, f"{i}.db")[0], recorded(samples, f"{i}.sql")) for i in range(3)]
    ours, theirs = 1e6 * np.min(pairs, axis=0) / samples
    print("us a run     store  DOEDriver and SqliteRecorder  ratio")
    for clock, a, b in zip(("wall", "processor"), ours, theirs, strict=True):
        print(f"{clock:10} {a:7.0f} {b:29.0f} {b / a:6.1f}")

    print("\n stored runs  size (MB)  resuming (s)  us a stored run")
    for n in (10**4, 10**5, 10**6):
        stored(n, "growing.db")
        (_, taken), runs = stored(n, "growing.db")
        assert runs == 0
        size = os.path.getsize("growing.db") / 1e6
        print(f"{n:12,} {size:10.1f} {taken:13.2f} {1e6 * taken / n:16.1f}", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        main()
