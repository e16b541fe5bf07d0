"""Which wing burns the least fuel, if its spar may fail only once in a hundred?

It takes one line on the optimization that the wing already has. wing_reliable.py finds the same
design with `StatisticsComp`, for which the optimization has to be declared again.
"""

import argparse

from wing_model import INPUTS
from wing_reliable import deterministic

import openmdao_uq as uq


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--risk", type=float, default=0.01, help="the limit to design for")
    parser.add_argument("--runs", type=int, help="the most runs")
    parser.add_argument("--mesh", type=int, default=11, metavar="N", help="points along the span")
    parser.add_argument("--plot", metavar="FILE", help="save a picture of what changed")
    parser.add_argument("--report", metavar="FILE", help="write an HTML report")
    options = parser.parse_args(arguments)

    wing = deterministic(options.mesh)
    design = uq.analyze(wing, uq.OUUDriver(INPUTS, risk=options.risk, runs=options.runs, seed=0))
    print(design)

    if options.plot:
        design.plot().savefig(options.plot, dpi=100)
    if options.report:
        design.write_report(options.report)
    return design


if __name__ == "__main__":
    main()
