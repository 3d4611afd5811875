"""A whole family in one file: waiting times, with an exponential distribution."""

import numpy as np

from wombling_pymc._families import NUMPY, Family


class Exponential(Family):
    name = "exponential"

    def log_density(self, xp, y, predictor, exposure):
        return -predictor - y * xp.exp(-predictor)

    def mean(self, xp, predictor, exposure):
        return xp.exp(predictor)

    def variance(self, predictor, exposure):
        return self.mean(NUMPY, predictor, exposure) ** 2

    def in_scipy(self, stats, predictor, exposure):
        return stats.expon(scale=np.exp(predictor))

    def to_risk(self, xp, predictor, baseline):
        return xp.exp(predictor)

    def to_predictor(self, xp, risk, baseline):
        return xp.log(risk)

    def unit(self, values):
        return 1.0

    def overall(self, values, exposure):
        return np.log(np.average(values, weights=exposure))
