"""How uncertain is a wing's fuel burn, why, and does the wing meet its requirements?

The model is OpenAeroStruct's, unchanged: see wing_model.py. docs/tutorial.md takes it further.
"""

import argparse
from pathlib import Path

from wing_model import FAILURE, FUEL, INPUTS, build

import openmdao_uq as uq

MAX_FUEL = 107_000  # kg
LIMITS = {FUEL: {"upper": MAX_FUEL}, FAILURE: {"upper": 0}}
LABELS = {
    FUEL: "Fuel burn",
    FAILURE: "Spar failure index",
    "CT": "specific fuel consumption",
    "R": "range",
    "W0": "mass without wing and fuel",
}


def summarize(study):
    fuel, requirements = study[FUEL], study.requirements(LIMITS)
    low, high = fuel.quantile([0.1, 0.9]).value
    print(f"Mean fuel burn: {fuel.mean:,.0f} kg, with a standard deviation of {fuel.std:,.0f} kg")
    print(f"Likely range (8 cases in 10): {low:,.0f} to {high:,.0f} kg")
    print(f"Chance of meeting both requirements: {1 - requirements.risk:.1%}")
    print(f"  {1 - requirements[FUEL].risk:.1%} that the fuel burn is at most {MAX_FUEL:,} kg")
    print(f"  {1 - requirements[FAILURE].risk:.1%} that the spar is within its allowable stress")
    print("Top causes, by their share of the fuel burn's variance:")
    for name in sorted(fuel.first_order, key=fuel.first_order.get, reverse=True)[:3]:
        print(f"  {fuel.first_order[name]:.0%} {LABELS.get(name, name)} ({name})")
    print(
        f"That took {study.runs} runs with derivatives and {study.check_runs} check runs, "
        f"for {len(study.x)} uncertain inputs."
    )


def check(prob, study, samples):
    """Estimate the fuel burn again by two sampling methods, which share no runs with the study."""
    sdes = uq.analyze(prob, uq.SDESDriver(INPUTS, [FUEL], samples=64, seed=0))
    driver = uq.MonteCarloDriver(INPUTS, [FUEL], samples=samples, design="random", seed=1)
    plain = uq.analyze(prob, driver)

    print("\nThe fuel burn by three methods (± one standard error, and a 95% interval):")
    for name, result in {"HDMR": study, "SDES": sdes, "Plain Monte Carlo": plain}.items():
        fuel = result[FUEL]
        risk = fuel.risk(upper=MAX_FUEL)
        print(f"{name}, {result.runs:,} runs: mean {fuel.mean} kg, std {fuel.std} kg")
        print(f"  Risk of passing {MAX_FUEL:,} kg: {risk:.1%} ({risk.low:.1%} to {risk.high:.1%})")
    runs = round((sdes[FUEL].std.value / sdes[FUEL].mean.error) ** 2, -3)
    print(f"Plain Monte Carlo needs about {runs:,.0f} runs for as good a mean as SDES gives.\n")
    return sdes, plain


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", type=int, metavar="N", help="compare with SDES and N plain runs")
    parser.add_argument("--report", metavar="FILE", default="wing.html", help="the HTML report")
    parser.add_argument("--plot", metavar="FILE", help="save a picture of the Sobol' indices")
    options = parser.parse_args(arguments)

    prob = build()
    prob.setup()
    study = uq.analyze(prob, uq.HDMRDriver(INPUTS, [FUEL, FAILURE], runs=20, seed=0))
    summarize(study)

    checks = check(prob, study, options.check) if options.check else ()
    if options.plot:
        study.plot(FUEL).savefig(options.plot, dpi=100)
    study.write_report(options.report, title="Wing under uncertainty", limits=LIMITS, labels=LABELS)
    print(f"Open the report: {Path(options.report).resolve()}")
    return study, *checks


if __name__ == "__main__":
    main()
