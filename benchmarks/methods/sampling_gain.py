"""The error of SDES's mean on a rotating disk, against plain Monte Carlo's with as many runs."""

import numpy as np
import openmdao.api as om

import openmdao_uq as uq

STRESS = "y = (3 + nu) / 8 * rho / (9.81 * 39.37) * (omega * pi / 30)**2 * (ro**2 - ri**2)"
INPUTS = {
    "nu": uq.Normal(0.3, 0.005),
    "rho": uq.Normal(0.284, 0.002),
    "omega": uq.Uniform(10_000, 11_000),
    "ro": uq.Normal(8, 0.02),
    "ri": uq.Normal(2, 0.01),
}
MEAN = 22020.4032432


def rms_error(prob, driver, **options):
    studies = (driver(INPUTS, ["y"], samples=64, seed=seed, **options) for seed in range(200))
    return np.sqrt(np.mean([(uq.analyze(prob, s)["y"].mean.value - MEAN) ** 2 for s in studies]))


def main():
    prob = om.Problem(reports=False)
    prob.model.add_subsystem("disk", om.ExecComp(STRESS), promotes=["*"])
    prob.setup()
    plain = rms_error(prob, uq.MonteCarloDriver, design="random")
    for order in (1, 2):
        gain = plain / rms_error(prob, uq.SDESDriver, order=order)
        print(f"order={order}: {gain:,.0f} times less error than plain Monte Carlo's {plain:.4g}")


if __name__ == "__main__":
    main()
