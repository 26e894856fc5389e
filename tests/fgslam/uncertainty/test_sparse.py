import gtsam
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from fgslam.errors import InputError, NoEstimateError, SolverError
from fgslam.uncertainty.sparse import SparsePosterior


def random_problem(rng, count, links):
    """Variables of mixed sizes, randomly linked (often in several parts), and their rows."""
    dims = rng.choice([1, 3, 6], count)
    rows = np.split(np.arange(dims.sum()), np.cumsum(dims)[:-1])
    information = 0.1 * np.eye(dims.sum())
    for pair in rng.integers(count, size=(links, 2)):
        both = np.unique(np.concatenate([rows[v] for v in pair]))
        jacobian = rng.normal(size=(4, len(both)))
        information[np.ix_(both, both)] += jacobian.T @ jacobian
    return information, dims, rows


@given(st.integers(0, 10**6), st.integers(1, 90), st.integers(0, 200))
def test_agrees_with_the_dense_inverse_in_any_units(seed, count, links):
    rng = np.random.default_rng(seed)
    information, dims, rows = random_problem(rng, count, links)
    units = 10 ** rng.uniform(-2, 6, len(information))
    keys = rng.permutation(1000)[:count]
    posterior = SparsePosterior(sparse.csr_array(information * np.outer(units, units)), keys, dims)
    expected = np.linalg.inv(information)
    groups = [rng.integers(count, size=size) for size in (1, 2, 5, 20)]
    for group, joint in zip(groups, posterior.joints(keys[group] for group in groups), strict=True):
        asked = np.concatenate([rows[v] for v in group])
        assert np.allclose(joint * np.outer(units[asked], units[asked]), expected[np.ix_(asked, asked)], atol=1e-9)
    rhs = rng.normal(size=len(units))
    assert np.allclose(posterior.solve(rhs * units) * units, expected @ rhs)


def test_agrees_with_gtsam_on_a_pose_graph():
    graph, values = gtsam.readG2o(gtsam.findExampleDataFile("pose3example-grid.txt"), True)
    graph.addPriorPose3(0, values.atPose3(0), gtsam.noiseModel.Isotropic.Sigma(6, 1e-6))
    posterior = SparsePosterior.from_graph(graph.linearize(values))
    expected = gtsam.Marginals(graph, values).jointMarginalCovariance([3, 20])
    assert np.allclose(posterior.joint([20, 3]), np.block([[expected.at(i, j) for j in (20, 3)] for i in (20, 3)]))


@pytest.mark.parametrize("matrix", [[[1, -1], [-1, 1]], [[1, 0], [0, 0]], [[1, 2], [2, 1]], [[1, 0], [0, np.nan]]])
def test_a_singular_matrix_is_refused_at_the_first_query(matrix):
    posterior = SparsePosterior(sparse.csr_array(matrix), [4, 5], [1, 1])
    with pytest.raises(SolverError):
        posterior.joint([4])


def test_misuse_is_named():
    with pytest.raises(InputError, match="does not fit"):
        SparsePosterior(sparse.eye_array(3), [0], [2])
    with pytest.raises(NoEstimateError, match="key 7"):
        SparsePosterior(sparse.eye_array(2), [0], [2]).joint([7])
