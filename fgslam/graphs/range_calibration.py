"""One scale and one bias for all the ranges of a graph."""

from __future__ import annotations

from dataclasses import replace

import gtsam

from fgslam.errors import InputError
from fgslam.factors.range import range_factor
from fgslam.graphs.problem import Kind, Measurement, Problem, range_ends

SCALE_KEY, BIAS_KEY = gtsam.symbol("%", 0), gtsam.symbol("%", 1)
NAMES = {SCALE_KEY: "range_scale", BIAS_KEY: "range_bias"}
PERFECT = {SCALE_KEY: 1.0, BIAS_KEY: 0.0}
# Far wider than any radio is off; the bias is in metres.
PRIOR_SIGMAS = {SCALE_KEY: 1.0, BIAS_KEY: 10.0}


def with_calibrated_ranges(problem: Problem, keys: list[int]) -> Problem:
    """The same problem, in which each range reads scale * distance + bias. `keys` says which of the two are unknown."""
    if not problem.of_kind(Kind.RANGE):
        raise InputError("there are no ranges whose scale or bias could be estimated", problem.path)
    scale_key, bias_key = (key if key in keys else None for key in (SCALE_KEY, BIAS_KEY))

    def calibrated(link: Measurement) -> Measurement:
        ends, noise, planar = range_ends(problem, link.keys), link.factor.noiseModel(), problem.dimension == 2
        factor = range_factor(*ends, link.value[0], noise, scale_key=scale_key, bias_key=bias_key, planar=planar)
        return link._replace(factor=factor)

    links = [calibrated(link) if link.kind is Kind.RANGE else link for link in problem.measurements]
    return replace(problem, measurements=links)


def priors(keys: list[int]) -> list[gtsam.NoiseModelFactor]:
    noise = gtsam.noiseModel.Isotropic.Sigma
    return [gtsam.PriorFactorDouble(key, PERFECT[key], noise(1, PRIOR_SIGMAS[key])) for key in keys]
