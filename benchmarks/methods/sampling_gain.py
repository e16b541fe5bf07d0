"""The error of SDES's mean on a rotating disk, against plain Monte Carlo's with as many runs."""

import numpy as np

import openmdao_uq as uq
from tests.support.functions import DISK, DISK_MEAN, disk
from tests.support.studies import study


def rms_error(driver, **options):
    results = (study(driver, DISK, disk, samples=64, seed=seed, **options) for seed in range(200))
    return np.sqrt(np.mean([(result["y"].mean.value - DISK_MEAN) ** 2 for result in results]))


def main():
    plain = rms_error(uq.MonteCarloDriver, gradients=False, design="random")
    for order in (1, 2):
        gain = plain / rms_error(uq.SDESDriver, order=order)
        print(f"order={order}: {gain:,.0f} times less error than plain Monte Carlo's {plain:.4g}")


if __name__ == "__main__":
    main()
