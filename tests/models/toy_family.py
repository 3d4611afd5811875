"""A whole family in one file: waiting times, with an exponential distribution."""

import numpy as np

from wombling_pymc._design import columns
from wombling_pymc._families import NUMPY, Family


class Exponential(Family):
    name = "exponential"

    def read(self, areas, outcome, expected):
        values = columns.numbers(areas, outcome, missing=True)
        return values, values, np.ones(len(areas))

    def log_density(self, xp, y, predictor, exposure):
        return -predictor - y * xp.exp(-predictor)

    def mean(self, xp, predictor, exposure):
        return xp.exp(predictor)

    def variance(self, predictor, exposure):
        return self.mean(NUMPY, predictor, exposure) ** 2

    def distribution(self, pm, predictor, exposure, size):
        return pm.Exponential.dist(scale=pm.math.exp(predictor), size=size)

    def to_risk(self, xp, predictor, baseline):
        return xp.exp(predictor)

    def to_predictor(self, risk, baseline):
        return np.log(risk)

    def unit(self, values):
        return 1.0

    def overall(self, values, exposure):
        return np.log(np.average(values, weights=exposure))

    def linearise(self, values, predictor, exposure):
        return np.log(values + 1e-9), exposure
