"""Egomotion by expected residual likelihood (Jaegle, Phillips and Daniilidis 2016, Algorithm 1).

A match that has an ordinary residual under most headings, right or wrong, is probably an inlier. So weights can be
had before the motion, and one weighted fit is enough. The rotation must be small: a few degrees.
"""

from __future__ import annotations

import numpy as np

from .motion_field import FlowMotion, absolute_residuals, fit_rotations, fit_weighted, flow_field, hemisphere

TRIAL_HEADINGS = 100
SMALLEST_SPREAD = np.float32(1e-9)  # a field without flow has residuals without spread


def erl(before: np.ndarray, after: np.ndarray) -> FlowMotion:
    """The motion between matches (N, 2) in normalised coordinates, some of which may be wrong."""
    field = flow_field(before, after)
    return fit_weighted(field, erl_weights(field))


def erl_weights(field: np.ndarray) -> np.ndarray:
    """Each match's mean likelihood under Laplacians fitted to the residuals of the trial headings, scaled to [0, 1]."""
    count = field.shape[1]
    uniform = np.ones(count, np.float32)
    headings = hemisphere(TRIAL_HEADINGS)
    residuals = absolute_residuals(field, headings, fit_rotations(field, uniform, headings)[0])
    residuals -= np.partition(residuals, count // 2, axis=1)[:, count // 2, None]
    deviations = np.abs(residuals, out=residuals)
    rates = count / (deviations @ uniform + SMALLEST_SPREAD)
    deviations *= -rates[:, None]
    likelihoods = rates @ np.exp(deviations, out=deviations)
    likelihoods -= likelihoods.min()
    highest = likelihoods.max()
    return likelihoods / highest if highest > 0 else uniform
