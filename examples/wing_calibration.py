"""What do three flight tests teach about one wing, and about the risk that its spar fails?

The wing was built with a smooth error in its twist, and with a spar whose wall is not quite as
drawn. Both are fixed, but unknown. Its angle of attack and the air's density are known in each
test, and go on varying in service.

The test data are made up: they come from running the model at hidden "true" inputs, with seeded
noise added. The model is OpenAeroStruct's, unchanged: see wing_model.py.
"""

import argparse

import numpy as np
from wing_model import FAILURE, build

import openmdao_uq as uq

TWIST, WALL = "wing.twist_cp", "wing.thickness_cp"  # Their entries run from tip to root.
LIFT = "pt.CL"
DEFLECTION = "pt.coupled.wing.disp[0, 2]"  # How far the tip rises, in m.
STRESS = "pt.wing_perf.vonmises[2:, 1]"  # Three gauges on the inner spar, in Pa.

# The spreads and the noise are illustrative.
PRIOR = {
    TWIST: uq.Offset(uq.Field(uq.Normal(0, 0.3, units="deg"), np.linspace(0, 1, 5), length=0.5)),
    WALL: uq.Factor(uq.Normal(1, 0.03)),
    "alpha": uq.Normal(0.75, 0.15, units="deg"),
    "rho": uq.Normal(0.38, 0.005, units="kg/m**3"),
}
CONDITIONS = {"alpha": [0.5, 0.75, 1.0], "rho": [0.385, 0.375, 0.38]}
NOISE = {LIFT: 0.003, DEFLECTION: 0.02, STRESS: 2e6}

# The calibration never sees these.
TRUE_TWIST_ERROR = np.array([0.3, 0.3, 0.2, 0.05, -0.1])
TRUE_WALL_FACTOR = np.array([1.01, 0.97, 0.98])


def true_wing():
    """The wing as it was built."""
    prob = build()
    prob.setup()
    prob.set_solver_print(-1)
    prob.final_setup()
    prob[TWIST] += TRUE_TWIST_ERROR
    prob[WALL] *= TRUE_WALL_FACTOR
    return prob


def fly_tests(wing):
    """The conditions and the noisy measurements, each with the test as its first axis."""
    rng, data = np.random.default_rng(0), {name: [] for name in NOISE}
    for wing["alpha"], wing["rho"] in zip(*CONDITIONS.values(), strict=True):
        wing.run_model()
        exact = {
            LIFT: wing[LIFT].item(),
            DEFLECTION: wing["pt.coupled.wing.disp"][0, 2],
            STRESS: wing["pt.wing_perf.vonmises"][2:, 1],
        }
        for name, noise in NOISE.items():
            data[name].append(rng.normal(exact[name], noise))
    return CONDITIONS | data


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", metavar="FILE", help="save a picture of before and after")
    options = parser.parse_args(arguments)

    prob = build()
    prob.setup()
    before = uq.analyze(prob, uq.HDMRDriver(PRIOR, [FAILURE, *NOISE], runs=64, seed=0))

    print("== What do the tests teach? ==\n")
    posterior = uq.calibrate(before, fly_tests(true_wing()), NOISE, seed=0)
    print(posterior, end="\n\n")
    for i, true in enumerate(TRUE_WALL_FACTOR):
        low, high = posterior[f"{WALL}[{i}]"].quantile([0.025, 0.975]).value
        print(f"{WALL}[{i}] is {low:.3f} to {high:.3f} of its drawing (95%), and truly {true}.")

    print("\n== How likely is the spar to pass its allowable stress? ==\n")
    confirmed = uq.analyze(prob, uq.ReliabilityDriver(posterior.inputs, FAILURE, upper=0, seed=1))
    print(f"Before the tests: {before[FAILURE].risk(upper=0)}, from {before.runs} runs.")
    print(f"After them: {posterior[FAILURE].risk(upper=0)}, from no further runs.")
    print(
        f"A new study on posterior.inputs: {confirmed[FAILURE].probability}, "
        f"from {confirmed.runs} runs."
    )

    if options.plot:
        posterior.plot().savefig(options.plot, dpi=80)
    return before, posterior, confirmed


if __name__ == "__main__":
    main()
