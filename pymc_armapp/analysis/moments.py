"""The mean, spectrum and covariances of a stationary process."""

import numpy as np
from numpy.typing import ArrayLike

from pymc_armapp.analysis.parameter_draws import ParameterDraws, Source, at_one_point, is_posterior
from pymc_armapp.backend.trees import flatten, follows_parent
from pymc_armapp.core.protocols import Moments
from pymc_armapp.data.arguments import whole


def _moments(dist: Source, sequence: int | None, var_name: str | None) -> Moments:
    """Return the theory of one sequence, or of several that are alike."""
    if is_posterior(dist := at_one_point(dist)):
        raise TypeError(
            "Moments belong to one set of parameters. Pass a `.dist()` made from a posterior draw, "
            "or the result of ap.mcem."
        )
    found = ParameterDraws(dist, var_name=var_name).frames()[0]
    if sequence is not None:
        if sequence not in range(len(found)):
            raise ValueError(f"`sequence` must be from 0 to {len(found) - 1}, not {sequence}.")
        return found[int(sequence)].moments()
    (leaves, structure), *others = (
        flatten(
            (one.process, vars(one.record)["marks"] if follows_parent(one.process, 1) else None)
        )
        for one in found
    )
    if not all(s == structure and all(map(np.array_equal, leaves, v)) for v, s in others):
        raise ValueError(
            f"The {len(found)} sequences differ in parameters or marks. Pick one with `sequence=`."
        )
    return found[0].moments()


def _finite(values: ArrayLike, name: str) -> np.ndarray:
    values = np.asarray(values, dtype=float)
    if not np.isfinite(values).all():
        raise ValueError(f"`{name}` must be finite; it holds {values[~np.isfinite(values)][0]}.")
    return values


def _check_rtol(rtol: float) -> None:
    if not 1e-9 <= rtol < 1:
        raise ValueError(f"`rtol` must be at least 1e-9 and below 1, not {rtol}.")


def mean_intensity(
    dist: Source, *, sequence: int | None = None, var_name: str | None = None
) -> float | np.ndarray:
    """Return the mean rate of a stationary process.

    Parameters
    ----------
    dist : TensorVariable or MCEMResult
        A ``.dist()`` or a fit, with no trend in time and ``eta < 1``.
    sequence : int, optional
        Which of several sequences, if they differ.
    var_name : str, optional
        Which of a fitted model's processes, if it has several.

    Returns
    -------
    float or numpy.ndarray
        Events in a unit of time, or for INARMA the mean count of a step. Several types have one
        rate each.

    Examples
    --------
    >>> kernel = ap.kernels.Exponential(scale=1)
    >>> ap.mean_intensity(ap.ARMAPointProcess.dist(mu=1, eta=0.5, ar_kernel=kernel))
    2.0
    """
    return _moments(dist, sequence, var_name).mean


def spectrum(
    dist: Source, omega: ArrayLike, *, sequence: int | None = None, var_name: str | None = None
) -> np.ndarray:
    """Return the Bartlett spectrum: the Fourier transform of the covariance.

    There is no factor of 2 pi, so a Poisson process has a spectrum equal to its rate.

    Parameters
    ----------
    dist : TensorVariable or MCEMResult
    omega : array_like
        Angular frequencies, in radians a unit of time, or for INARMA a step.
    sequence, var_name : optional
        As in `mean_intensity`.

    Returns
    -------
    ndarray
        Shaped like ``omega``.

    Examples
    --------
    >>> kernel = ap.kernels.Lomax(scale=1, shape=0.5)
    >>> dist = ap.ARMAPointProcess.dist(mu=1, eta=0.5, ar_kernel=kernel)
    >>> ap.spectrum(dist, [0, 1e6]).round(3).tolist()
    [8.0, 2.0]
    """
    omega = _finite(omega, "omega")
    return _moments(dist, sequence, var_name).spectrum(omega.ravel()).reshape(omega.shape)


def palm_intensity(
    dist: Source,
    lags: ArrayLike,
    *,
    rtol: float = 1e-4,
    sequence: int | None = None,
    var_name: str | None = None,
) -> np.ndarray:
    """Return the rate of other events at a lag from an event. It tends to the mean intensity.

    Parameters
    ----------
    dist : TensorVariable or MCEMResult
    lags : array_like
        The function is even. Lag 0 gives its limit, and raises if a kernel's pole leaves none.
    rtol : float, default 1e-4
        The relative error allowed in numerical inversion, which raises if it cannot meet it.
        Exponential kernels have a closed form.
    sequence, var_name : optional
        As in `mean_intensity`.

    Returns
    -------
    ndarray
        Shaped like ``lags``.

    Examples
    --------
    >>> kernel = ap.kernels.Exponential(scale=1)
    >>> dist = ap.ARMAPointProcess.dist(mu=1, eta=0.5, ar_kernel=kernel)
    >>> ap.palm_intensity(dist, [0, 100]).round(3).tolist()
    [2.75, 2.0]
    """
    lags = _finite(lags, "lags")
    _check_rtol(rtol)
    return _moments(dist, sequence, var_name).palm(lags.ravel(), rtol).reshape(lags.shape)


def count_autocovariance(
    dist: Source,
    width: float,
    nlags: int,
    *,
    rtol: float = 1e-4,
    sequence: int | None = None,
    var_name: str | None = None,
) -> np.ndarray:
    """Return the autocovariance of a point process's counts in consecutive bins.

    Parameters
    ----------
    dist : TensorVariable or MCEMResult
    width : float
        The length of a bin.
    nlags : int
        The last lag, in bins.
    rtol : float, default 1e-4
        The error allowed in numerical inversion, relative to each value or to 1e-4 of the
        variance, whichever is larger.
    sequence, var_name : optional
        As in `mean_intensity`.

    Returns
    -------
    ndarray of shape (nlags + 1,)
        Lag 0, the variance, comes first.

    Examples
    --------
    >>> ap.count_autocovariance(ap.ARMAPointProcess.dist(mu=3), 2.0, 2).tolist()
    [6.0, 0.0, 0.0]
    """
    if not 0 < width < np.inf:
        raise ValueError(f"`width` must be a finite, positive length of time, not {width}.")
    nlags = whole("nlags", nlags, 0)
    _check_rtol(rtol)
    return _moments(dist, sequence, var_name).binned_covariance(float(width), nlags, rtol)
