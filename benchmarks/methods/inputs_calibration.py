"""The calibration part of `benchmarks.methods.inputs`.

If true inputs are drawn from the prior, an exact posterior's 95% intervals hold them 95% of the
time. So the coverage needs no reference sampler.
"""

import time

import numpy as np

import openmdao_uq as uq
from benchmarks.methods.design import all_runs, print_header, print_row
from tests.support.studies import study

UNKNOWN = {"a": uq.Normal(1, 0.2), "b": uq.LogNormal(1, 0.3), "c": uq.Uniform(1, 3)}
TIMES = np.linspace(0.1, 1.9, 6)
SETS_PER_SURROGATE = 20

SETTINGS = {"good": (True, 60, 0.03, 200), "rough": (False, 30, 0.005, 100)}
"""Whether the surrogate has gradients, its runs, the std of the noise, and the data sets."""


def decay(x):
    """The time t is a known condition of each test."""
    a, b, c, t = x.T
    return a * np.exp(-b * t) + 0.3 * np.sin(c * t)


def draw_unknown(rng):
    sigma = np.sqrt(np.log(1.09))
    return np.array([rng.normal(1, 0.2), rng.lognormal(-(sigma**2) / 2, sigma), rng.uniform(1, 3)])


def closed_form():
    inputs = {"a": uq.Normal(0, 1), "b": uq.Normal(0, 1)}
    prior = study(uq.HDMRDriver, inputs, lambda x: x.sum(axis=1), seed=0)
    posterior = uq.calibrate(prior, {"y": [0.8, 1.1, 0.7, 1.4]}, 0.5, seed=0)
    again = study(uq.HDMRDriver, posterior.inputs, lambda x: x.sum(axis=1), seed=1)["y"]
    variance, y = 1 / (1 / 2 + 4 / 0.5**2), posterior["y"]
    rows = {
        "mean of y": (variance * 4 / 0.5**2, y.mean, again.mean),
        "std of y": (variance**0.5, y.std, again.std),
        "std of a": ((1 / 2 + variance / 4) ** 0.5, posterior["a"].std, posterior.inputs["a"].std),
    }
    title = "y = a + b, both N(0, 1), after four tests that average 1 with a noise of 0.5:"
    print_header(title, "statistic", "exact", "posterior", "from `posterior.inputs`")
    for name, (exact, found, represented) in rows.items():
        print_row(name, f"{exact:.4f}", f"{found:.4f} ± {found.error:.4f}", f"{represented:.4f}")


def trial(prior, noise, seed):
    """The true inputs (3,), both kinds of interval (2, 3, 2), and whether there was a warning."""
    rng = np.random.default_rng(seed)
    true = draw_unknown(rng)
    y = decay(np.array([[*true, t] for t in TIMES]))
    posterior = uq.calibrate(prior, {"t": TIMES, "y": rng.normal(y, noise)}, noise, seed=seed)
    sampled = [posterior[name].quantile([0.025, 0.975]).value for name in UNKNOWN]
    represented = [posterior.inputs[name].ppf([0.025, 0.975]) for name in UNKNOWN]
    return true, [sampled, represented], bool(posterior.warnings)


def coverage(name, gradients, runs, noise, sets):
    inputs, start = UNKNOWN | {"t": uq.Uniform(0, 2)}, time.process_time()
    priors = [
        study(uq.HDMRDriver, inputs, decay, gradients, runs=runs, seed=seed)
        for seed in range(-(-sets // SETS_PER_SURROGATE))
    ]
    trials = [trial(priors[seed // SETS_PER_SURROGATE], noise, seed) for seed in range(sets)]
    true, ends, warned = map(np.array, zip(*trials, strict=True))
    error = np.median([each["y"].fit_error * each["y"].std.value for each in priors])
    seconds = (time.process_time() - start) / sets
    for kind, (low, high) in zip(("", ".inputs"), ends.transpose(1, 3, 0, 2), strict=True):
        covered = ((low <= true) & (true <= high)).mean(axis=0)
        widths = np.median(high - low, axis=0)
        cells = [f"{share:.1%} ({width:.2f})" for share, width in zip(covered, widths, strict=True)]
        setting = name, all_runs(priors[0]), f"{error:.1e}", noise, sets, f"`posterior{kind}`"
        print_row(*setting, *cells, f"{warned.mean():.0%}", f"{seconds:.2f}")


def calibration(sets=None):
    closed_form()
    title = "Coverage of 95% intervals, with their median width:"
    header = ["surrogate", "runs", "its rms error", "noise", "data sets", "intervals of", *UNKNOWN]
    print_header(title, *header, "warned", "s a data set")
    for name, (*setting, default) in SETTINGS.items():
        coverage(name, *setting, sets or default)
