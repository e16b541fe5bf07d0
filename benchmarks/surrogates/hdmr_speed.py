"""CPU time to fit and to predict, beside OpenTURNS and chaospy, and how large fits scale.

python -m benchmarks.surrogates.hdmr_speed [fit] [predict] [large]
"""

import sys
import time
import tracemalloc
import warnings

import numpy as np

import openmdao_uq as uq
from tests.support.functions import CASES
from tests.support.studies import unit_points


def timed(function, *args):
    start = time.process_time()
    return function(*args), time.process_time() - start


def peak_megabytes(function, *args):
    tracemalloc.start()
    answer = function(*args)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return answer, peak / 1e6


def fit(x, y, gradients=None, **options):
    """Our surrogate of runs in the unit cube."""
    slopes = None if gradients is None else {"y": {"x": gradients}}
    return uq.HDMR.fit({"x": uq.Uniform(0, 1)}, {"x": x}, {"y": y}, slopes, **options)


def fitting():
    from benchmarks.surrogates import hdmr_peer

    case, x = CASES["product of 20"], unit_points(20, 200)
    ours = timed(fit, x[:50], case.f(x[:50]), case.gradients(x[:50]))[1]
    theirs = timed(hdmr_peer.indices, case.inputs, x, case.f(x))[1]
    print(f"20 inputs: 50 runs with gradients {ours:.2f} s; OpenTURNS, 200 runs {theirs:.2f} s")
    print(f"  ours over theirs {ours / theirs:.2f}")


def predicting():
    import chaospy

    rng = np.random.default_rng(0)
    weights, x, many = rng.uniform(0.1, 1, 10), rng.random((600, 10)), rng.random((10**6, 10))
    y = (x @ weights) ** 3
    hdmr = fit(x, y, degree=3, max_order=3)
    basis = chaospy.generate_expansion(3, chaospy.Iid(chaospy.Uniform(0, 1), 10))
    peer = chaospy.fit_regression(basis, x.T, y)
    predicted, ours = timed(hdmr.predict, {"x": many})
    expected, theirs = timed(lambda: peer(*many.T))
    memory = peak_megabytes(hdmr.predict, {"x": many})[1]
    print(f"predict, 1e6 points: {ours:.2f} s in {memory:.0f} MB; chaospy {theirs:.2f} s")
    print(f"  {theirs / ours:.1f} times faster; {hdmr}")
    print(f"  largest difference {np.abs(predicted['y'] - expected).max() / y.std():.1g} std")


def large():
    print("inputs  outputs   runs  gradients  seconds    MB  fit_error  true error")
    sizes = [(200, 1, 50, True), (200, 1, 1000, False), (10, 1000, 100, False)]
    for d, m, n, with_gradients in [*sizes, (10, 1, 5000, False), (10, 1, 5000, True)]:
        weights = np.random.default_rng(0).normal(size=(d, m)) / np.arange(1, d + 1)[:, None]

        def model(x, weights=weights):
            return np.sin(x @ weights) + 0.5 * x[:, :1] * x[:, 1:2]

        x, test = np.split(unit_points(d, n + 500), [n])
        slopes = None
        if with_gradients:
            slopes = np.stack([model(x + 1e-30j * e).imag * 1e30 for e in np.eye(d)], axis=-1)
        (hdmr, memory), seconds = timed(peak_megabytes, fit, x, model(x), slopes)
        errors = hdmr.predict({"x": test})["y"].reshape(500, m) - model(test)
        true = np.median(np.sqrt(np.mean(errors**2, axis=0)) / model(test).std(axis=0))
        claimed = np.median(hdmr.statistics()["y"].fit_error)
        print(
            f"{d:6} {m:8} {n:6} {with_gradients!s:>10} {seconds:8.0f} {memory:5.0f} "
            f"{claimed:10.1e} {true:11.1e}",
            flush=True,
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", uq.UQWarning)
    parts = {"fit": fitting, "predict": predicting, "large": large}
    for name in sys.argv[1:] or parts:
        parts[name]()
