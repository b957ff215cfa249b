import numpy as np
import pytest
from scipy.linalg import toeplitz

from quantband.stats.sample.lag_one import ar1_inflation


@pytest.mark.parametrize("size", [1, 2, 7, 300])
def test_it_is_the_sum_of_the_correlation_matrix_over_the_size(size):
    rhos = np.array([0, 0.01, 0.5, 0.9])
    exact = [toeplitz(rho ** np.arange(size)).sum() / size for rho in rhos]
    np.testing.assert_allclose(ar1_inflation(rhos, np.full(4, float(size))), exact, rtol=1e-12)
