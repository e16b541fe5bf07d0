"""Which wing area needs the least fuel, if that fuel must be enough 9 times in 10?

The area of the aircraft in aviary_model.py is chosen now. The rest is sized anew for whatever
turns out to be true, so each run is one of Aviary's own optimizations and takes a few seconds.
"""

import argparse

from aviary.api import Aircraft
from aviary_model import FUEL, INPUTS, build

import openmdao_uq as uq

AREA, UNITS, LEVEL = Aircraft.Wing.AREA, "ft**2", 0.9


def choose_area(prob, **options):
    driver = uq.OUUDriver(
        INPUTS,
        optimize=True,
        design_vars={AREA: {"lower": 1050, "upper": 4000, "units": UNITS}},
        minimize=FUEL,
        objective="quantile",
        level=LEVEL,
        **options,
    )
    return uq.analyze(prob, driver)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, help="the most sizings")
    parser.add_argument("--store", metavar="FILE", help="keep the runs, and reuse those kept")
    parser.add_argument("--report", metavar="FILE", help="write an HTML report")
    options = parser.parse_args(arguments)

    design = choose_area(build(), runs=options.runs, seed=0, store=options.store)
    print(design)
    if options.report:
        design.write_report(options.report)
    return design


if __name__ == "__main__":
    main()
