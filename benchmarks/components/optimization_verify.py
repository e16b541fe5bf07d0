"""How often the intervals of StatisticsComp.verify hold the truth, and how often it cries wolf.

The output is lognormal, and the polynomial is all but exact, so any warning is a false alarm.
"""

import argparse
import warnings

import numpy as np
import openmdao.api as om
from scipy import stats

import openmdao_uq as uq


def truths(y):
    top, bottom = y.ppf([0.95, 0.05])
    return {
        "mean_plus_std": ("mean_plus_std", {"k": 2}, y.mean() + 2 * y.std()),
        "quantile": ("quantile", {"level": 0.95}, top),
        "upper_cvar": ("cvar", {"level": 0.95}, y.expect(lb=top, conditional=True)),
        "lower_cvar": ("cvar", {"level": 0.05, "tail": "lower"}, y.expect(ub=bottom) / 0.05),
        "index": ("reliability_index", {"upper": top}, stats.norm.ppf(0.95)),
    }


def sweep(spread, seeds):
    asked = truths(stats.lognorm(spread))
    inner = om.Problem(reports=False)
    model = om.ExecComp("y = exp(0.6 * x[0] + 0.8 * x[1])", x=np.zeros(2))
    inner.model.add_subsystem("model", model, promotes=["*"])
    comp = uq.StatisticsComp(problem=inner, inputs={"x": uq.Normal(0, spread)}, samples=64, seed=0)
    for name, (kind, arguments, _) in asked.items():
        comp.add_statistic("y", kind, name=name, **arguments)
    outer = om.Problem(reports=False)
    outer.model.add_subsystem("uq", comp)
    outer.setup()
    outer.run_model()

    counts = dict.fromkeys([*asked, "false alarms"], 0)
    for seed in range(1, seeds + 1):
        result = comp.verify(seed=seed)
        for name, (*_, true) in asked.items():
            counts[name] += result[name].low <= true <= result[name].high
        counts["false alarms"] += bool(result.contradicted)
    return {name: count / seeds for name, count in counts.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=400)
    seeds = parser.parse_args().seeds
    warnings.simplefilter("ignore", uq.UQWarning)
    for spread in (0.1, 0.55):
        shares = ", ".join(f"{name} {share:.1%}" for name, share in sweep(spread, seeds).items())
        print(f"skewness {stats.lognorm(spread).stats('s'):.1f}: {shares}", flush=True)


if __name__ == "__main__":
    main()
