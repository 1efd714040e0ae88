"""Standard test functions on the unit cube, and a Gaussian process's error on them."""

import numpy as np
from scipy.stats import qmc
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern


def branin(points):
    a, b = qmc.scale(points, [-5, 0], [10, 15]).T
    bowl = (b - 5.1 / (4 * np.pi**2) * a * a + 5 / np.pi * a - 6) ** 2
    return bowl + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 10


def ishigami(points):
    a, b, c = np.pi * (2 * points.T - 1)
    return np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2


def friedman(points):
    a, b, c, d, e = points.T
    return 10 * np.sin(np.pi * a * b) + 20 * (c - 0.5) ** 2 + 10 * d + 5 * e


def otl_circuit(points):
    low, high = [50, 25, 0.5, 1.2, 0.25, 50], [150, 70, 3, 2.5, 1.2, 300]
    b1, b2, feedback, c1, c2, gain = qmc.scale(points, low, high).T
    load = gain * (c2 + 9)
    voltage = (12 * b2 / (b1 + b2) + 0.74) * load + 11.35 * feedback + 0.74 * feedback * load / c1
    return voltage / (load + feedback)


def borehole(points):
    low = [0.05, 100, 63070, 990, 63.1, 700, 1120, 9855]
    high = [0.15, 50000, 115600, 1110, 116, 820, 1680, 12045]
    well, reach, upper, head, lower, foot, length, conductivity = qmc.scale(points, low, high).T
    span = np.log(reach / well)
    resistance = 1 + 2 * length * upper / (span * well**2 * conductivity) + upper / lower
    return 2 * np.pi * upper * (head - foot) / (span * resistance)


#: With the runs and the factors.
SIMULATORS = [
    (branin, 20, 2),
    (ishigami, 50, 3),
    (friedman, 50, 5),
    (otl_circuit, 60, 6),
    (borehole, 80, 8),
]


def log_error(simulator, points):
    """Of a Matérn 5/2 process with a length for each factor, by likelihood from two starts."""
    factors = points.shape[1]
    kernels = [
        ConstantKernel(variance, (1e-3, 1e5)) * Matern([length] * factors, (0.03, 1e3), nu=2.5)
        for variance, length in ((1, 0.3), (30, 2))
    ]
    fits = [
        GaussianProcessRegressor(kernel, alpha=1e-8, normalize_y=True).fit(
            points, simulator(points)
        )
        for kernel in kernels
    ]
    best = max(fits, key=lambda fit: fit.log_marginal_likelihood_value_)
    tests = qmc.Sobol(factors, seed=1).random(2048)
    return np.log(np.mean((best.predict(tests) - simulator(tests)) ** 2)) / 2
