import numpy as np
import pytest
from scipy import special, stats

from epidrift.assimilation.fitting.gaussian_process.kernels import Kernel
from epidrift.assimilation.fitting.gaussian_process.regression import Regression, regress

LAGS = np.array([-9.0, -2.5, 0.7, 4.0, 15.0])


@pytest.mark.parametrize(("family", "nu"), [("matern12", 0.5), ("matern32", 1.5), ("matern52", 2.5)])
def test_matern_kernels_equal_the_bessel_form(family, nu):
    r = np.sqrt(2 * nu) * np.abs(LAGS) / 6
    bessel = 4 * 2 ** (1 - nu) / special.gamma(nu) * r**nu * special.kv(nu, r)
    np.testing.assert_allclose(Kernel(family, 2.0, 6.0).covariance(LAGS), bessel)


@pytest.mark.parametrize("family", ["matern32", "matern52", "squared_exponential"])
@pytest.mark.parametrize("order", [1, 2])
def test_derivatives_equal_differences(family, order):
    kernel, lags = Kernel(family, 2.0, 6.0), np.append(LAGS, 0.0)
    differences = (kernel.covariance(lags + 1e-6, order - 1) - kernel.covariance(lags - 1e-6, order - 1)) / 2e-6
    np.testing.assert_allclose(kernel.covariance(lags, order), differences, atol=1e-6)


@pytest.mark.parametrize(
    ("family", "error"), [("matern12", 1e-9), ("matern32", 1e-9), ("matern52", 1e-9), ("squared_exponential", 0.005)]
)
@pytest.mark.parametrize("length", [1.5, 10.0, 400.0])
def test_the_state_form_has_the_exact_kernel(family, error, length):
    kernel = Kernel(family, 1.0, length)
    transition, noise = kernel.state_form(2.0)
    loadings = [np.eye(len(noise), 40 * len(noise))]
    for step in range(1, 40):
        loadings.append(transition @ loadings[-1] + noise @ np.eye(len(noise), 40 * len(noise), step * len(noise)))
    values, times = np.array(loadings)[:, 0], 2.0 * np.arange(40)
    np.testing.assert_allclose(values @ values.T, kernel.covariance(times[:, None] - times), atol=error)


def test_the_marginal_likelihood_is_a_multivariate_normals():
    kernel, times, values = Kernel("matern52", 1.5, 4.0), np.arange(5.0), np.array([0.3, 1.0, 2.2, 1.1, -0.4])
    covariance = kernel.covariance(times[:, None] - times) + 0.09 * np.eye(5)
    expected = stats.multivariate_normal(np.full(5, values.mean()), covariance).logpdf(values)
    assert Regression(kernel, 0.3, times, values).log_marginal_likelihood() == pytest.approx(expected)


def test_regression_recovers_the_hyperparameters_of_a_draw():
    kernel, times, generator = Kernel("squared_exponential", 2.0, 5.0), np.arange(120.0), np.random.default_rng(1)
    smooth = generator.multivariate_normal(0 * times, kernel.covariance(times[:, None] - times), method="eigh")
    found = regress("squared_exponential", times, smooth + 0.2 * generator.standard_normal(120))
    # About 24 independent stretches and 95 residuals; three standard errors.
    assert found.kernel.length == pytest.approx(5.0, rel=0.25)
    assert found.kernel.amplitude == pytest.approx(2.0, rel=0.6)
    assert found.noise == pytest.approx(0.2, rel=0.22)
    assert np.std(found.mean(times) - smooth) < 0.14
