"""The test problems of Opgenoord's thesis, with exact values from converged quadrature."""

from dataclasses import dataclass

import numpy as np

import openmdao_uq as uq

KEPT = (0, 0.25, 0.5, 0.75)


@dataclass(frozen=True)
class Problem:
    distribution: object
    f: object
    runs: int
    """What the thesis spends."""
    exact: list
    """For each input, zeta at `KEPT`, then eta."""
    triangular: str = "shape"

    @property
    def inputs(self):
        return dict.fromkeys(["x1", "x2", "x3"], self.distribution)


def ishigami(x):
    return np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 5 * np.sin(x[:, 1]) ** 2


def additive(x):
    return 100 * x[:, 0] + 4 * np.exp(x[:, 1]) + 350 * np.sin(x[:, 2])


def cubic(x):
    return x[:, 0] + 0.2 * x[:, 1] ** 3 + 0.1 * x[:, 2] ** 3 * x[:, 0]


_TRIANGLE, _NONE = uq.Triangular(-np.pi, 0, np.pi), [0] * 5
_LINEAR = [0.459076, 0.344307, 0.229538, 0.114769, 0.229538]

PROBLEMS = {
    "Ishigami": Problem(
        uq.Uniform(-np.pi, np.pi),
        ishigami,
        729,
        [
            [0.400743, 0.162415, -0.021053, -0.047637, 0.067364],
            [0.288162, 0, 0.013993, 0.024137, 0.029672],
            _NONE,
        ],
    ),
    "additive": Problem(
        uq.Normal(0, 2),
        additive,
        1000,
        [
            [0.270177, 0.202633, 0.135088, 0.067544, 0.135088],
            [0.316254, 0.315338, 0.309902, 0.272814, 0.276481],
            [0.413569, 0.108316, 0.017778, 0.001810, 0.075306],
        ],
    ),
    "constant shape": Problem(
        _TRIANGLE, cubic, 512, [_LINEAR, [0.383299, 0.285078, 0.265996, 0.193727, 0.232535], _NONE]
    ),
    "constant mode": Problem(
        _TRIANGLE,
        cubic,
        512,
        [_LINEAR, [0.383299, 0.345297, 0.279873, 0.200152, 0.258562], _NONE],
        "mode",
    ),
}
