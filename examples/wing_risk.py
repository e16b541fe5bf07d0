"""Where would it pay to know more about a wing, and how likely is its spar to fail?

The model is OpenAeroStruct's, unchanged: see wing_model.py.
"""

import argparse

from wing_model import FAILURE, FUEL, INPUTS, build

import openmdao_uq as uq


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, help="the most runs for the risk")
    parser.add_argument(
        "--plots", metavar="PREFIX", help="save PREFIX_zeta.png and PREFIX_risk.png"
    )
    options = parser.parse_args(arguments)

    prob = build()
    prob.setup()

    print("== Which input is worth narrowing? ==\n")
    ranking = uq.analyze(prob, uq.DSADriver(INPUTS, [FUEL], runs=20, seed=0))
    print(ranking, end="\n\n")
    fuel = ranking[FUEL]
    best = max(fuel.eta, key=fuel.eta.get)
    gain = fuel.variance_removed(best, variance_kept=0.25)
    print(f"Halving the std of {best} would remove {gain:.0%} of the fuel burn's variance.")

    print("\n== How likely is the spar to pass its allowable stress? ==\n")
    driver = uq.ReliabilityDriver(INPUTS, FAILURE, upper=0, runs=options.runs, seed=0)
    reliability = uq.analyze(prob, driver)
    print(reliability, end="\n\n")
    spar = reliability[FAILURE]
    worst = max(spar.importance, key=spar.importance.get)
    print(f"The risk is {spar.probability}, and {worst} has most to do with it.")

    if options.plots:
        ranking.plot().savefig(f"{options.plots}_zeta.png", dpi=80)
        reliability.plot().savefig(f"{options.plots}_risk.png", dpi=80)
    return ranking, reliability


if __name__ == "__main__":
    main()
