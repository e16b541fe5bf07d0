"""Small risks and far quantiles of a surrogate, on limits that are far from flat.

Every function here is a polynomial, so its fit is exact, and all the error is that of the integral.
Each row gives the estimate over the exact risk, and the time. A star marks an interval that misses
the exact risk, or the exact quantile at that risk.
"""

import time
import warnings

import numpy as np
from scipy import integrate, optimize, stats

import openmdao_uq as uq

Z = uq.Normal(0, 1)


def given(law, sf):
    """The survival function of an output that has `sf(limit, t)` once one input is fixed at t."""
    if hasattr(law, "pmf"):
        t = np.arange(200)
        return lambda limit: law.pmf(t) @ sf(limit, t)
    ends, options = law.ppf([1e-16, 1 - 1e-16]), {"epsabs": 0, "limit": 200}
    return lambda limit: integrate.quad(lambda t: law.pdf(t) * sf(limit, t), *ends, **options)[0]


def normals(n):
    return {"x": uq.Normal(np.zeros(n), 1)}


norm, rare = stats.norm(), uq.Choice([0, 1], [1 - 1e-5, 1e-5])
CASES = {
    "plane": (lambda a, b: a + 2 * b, {"a": Z, "b": Z}, stats.norm(0, 5**0.5).sf),
    **{
        f"a + {c} b^2": (
            lambda a, b, c=c: a + c * b**2,
            {"a": Z, "b": Z},
            given(norm, lambda y, b, c=c: norm.sf(y - c * b**2)),
        )
        for c in (-0.3, 0.05, 0.08, 0.11, 0.15)
    },
    "a + b^6 / 3000": (
        lambda a, b: a + b**6 / 3000,
        {"a": Z, "b": Z},
        given(norm, lambda y, b: norm.sf(y - b**6 / 3000)),
    ),
    "the same, 10 inputs": (
        lambda a, b, x: a + b**6 / 3000 + 0 * x.sum(),
        {"a": Z, "b": Z} | normals(8),
        given(norm, lambda y, b: norm.sf(y - b**6 / 3000)),
    ),
    "a b": (
        lambda a, b: a * b,
        {"a": Z, "b": Z},
        given(stats.halfnorm(), lambda y, b: norm.sf(y / b)),
    ),
    "outside a sphere, 4": (lambda x: x @ x, normals(4), stats.chi2(4).sf),
    "inside a sphere, 4": (lambda x: -x @ x, normals(4), lambda y: stats.chi2(4).cdf(-y)),
    **{
        f"{n} exponentials": (
            lambda x: x.sum(),
            {"x": stats.expon(np.zeros(n))},
            stats.gamma(n).sf,
        )
        for n in (3, 20)
    },
    "6 uniforms": (lambda x: x.sum(), {"x": uq.Uniform(np.zeros(6), 1)}, stats.irwinhall(6).sf),
    "a rare outcome": (
        lambda a, c: a + 6 * c,
        {"a": Z, "c": rare},
        given(stats.bernoulli(1e-5), lambda y, c: norm.sf(y - 6 * c)),
    ),
    "a Poisson count": (
        lambda a, c: a + c,
        {"a": Z, "c": stats.poisson(3)},
        given(stats.poisson(3), lambda y, c: norm.sf(y - c)),
    ),
}
RISKS = (1e-2, 1e-3, 1e-4, 1e-6, 1e-9)


def main():
    print(f"{'':22}" + "".join(f"{risk:>18g}" for risk in RISKS))
    covered = []
    for name, (f, inputs, sf) in CASES.items():
        y, cells = uq.analyze(f, uq.HDMRDriver(inputs, "y", runs=100, seed=0))["y"], []
        start = time.perf_counter()
        for risk in RISKS:
            limit = optimize.brentq(lambda v, sf=sf, risk=risk: sf(v) - risk, -60, 200, xtol=1e-13)
            found, quantile = y.risk(upper=limit) / risk, y.quantile(1 - risk)
            slack = 1e-6 * y.std.value
            hits = [found.low - 1e-4 <= 1 <= found.high + 1e-4]
            hits.append(quantile.low - slack <= limit <= quantile.high + slack)
            covered += hits
            stars = "".join(" " if hit else "*" for hit in hits)
            cells.append(f"{found.value:.3f} ± {found.error:.3f}{stars}")
        seconds = (time.perf_counter() - start) / len(RISKS)
        print(f"{name:22}" + "".join(f"{cell:>18}" for cell in cells) + f"{seconds:6.1f} s")
    print(f"{np.mean(covered):.0%} of {len(covered)} intervals cover.")


if __name__ == "__main__":
    warnings.simplefilter("ignore", uq.UQWarning)
    main()
