"""The priors of the ready-made model of counts, and the coordinates that they are sampled in.

A ``shape`` is empty for a parameter that all series share, and (series,) for one of their own.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from pymc_armapp.backend.aliases import Tensor

Shape = tuple[int, ...]
#: The share of a series' cases that the prior expects to come from the others.
_COUPLED = 0.2


class _FromCentre(Transform):
    """A lognormal variable's log distance from its median.

    The data fix the mean count far better than any one parameter. Measured from the value that
    gives that mean, mu no longer lies on a thin curved ridge with theta and phi.
    """

    name = "centred"

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.log(value) - inputs[-2]

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.exp(value + inputs[-2])

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return value + inputs[-2]


class _InScales(Transform):
    """The log of a half-normal variable over its scale, which follows the feedback."""

    name = "scaled"

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.log(value / inputs[-1])

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        # As a product it would cancel to 0 / scale, which PyTensor 2 then rewrites without end.
        return pt.exp(value + pt.log(inputs[-1]))

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return value + pt.log(inputs[-1])


class _BelowRoom(Transform):
    """The log odds of each coefficient against what their sum leaves of the room for them."""

    name = "logodds"

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.log(value) - pt.log(self._room(inputs) - value.sum(axis=-1, keepdims=True))

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self._room(inputs) * pt.exp(value) / (1 + pt.exp(value).sum(axis=-1, keepdims=True))

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        scaled = (value + pt.log(self._room(inputs))).sum(axis=-1)
        return scaled - (value.shape[-1] + 1) * pt.log1p(pt.exp(value).sum(axis=-1))

    @staticmethod
    def _room(inputs: tuple[Tensor, ...]) -> Tensor:
        return next(own for own in inputs if getattr(own, "dtype", "") == "float64")[..., :1]


def _phi_draw(room: Tensor, size: Tensor) -> Tensor:
    ones = pt.ones_like(room)
    parts = pt.concatenate([ones, ones.sum(axis=-1, keepdims=True)], axis=-1)
    return room * pm.Dirichlet.dist(parts, size=size)[..., :-1]


def _phi_logp(value: Tensor, room: Tensor) -> Tensor:
    p, left = pt.cast(room.shape[-1], "float64"), 1 - (value / room).sum(axis=-1)
    inside = pt.all(value >= 0, axis=-1) & (left > 0)
    density = pt.gammaln(2 * p) - pt.gammaln(p) + (p - 1) * pt.log(left) - pt.log(room).sum(axis=-1)
    return pt.where(inside, density, -np.inf)


def _phi_start(rv: Tensor, size: Tensor, room: Tensor) -> Tensor:
    return room / (2 * room.shape[-1])


def theta_prior(q: int, shape: Shape, stationary: bool) -> Tensor:
    """Return theta. Counts that can grow get room for large bursts too."""
    if stationary:
        return pm.Exponential("theta", np.float64(q), shape=(*shape, q))
    return pm.HalfStudentT("theta", nu=3, sigma=np.float64(3 / q), shape=(*shape, q))


def phi_prior(p: int, shape: Shape, feedback: Tensor | None, stationary: bool) -> Tensor:
    """Return phi, under a prior on ``phi / (1 - feedback)``: the offspring through each lag.

    If ``stationary`` those are the first p parts of a Dirichlet(1, ..., 1, p), with a mean sum of
    1/2. Otherwise they are half-normal, with a sum above 1 about one time in four.
    """
    room = np.ones((*shape, p)) * (1 if feedback is None else 1 - feedback[..., None])
    if not stationary:
        return pm.HalfNormal("phi", room / p, shape=(*shape, p), default_transform=_InScales())
    if p == 1 and feedback is None:
        return pm.Beta("phi", 1, 1, shape=(*shape, 1))
    return pm.CustomDist(
        "phi",
        room,
        dist=_phi_draw,
        logp=_phi_logp,
        support_point=_phi_start,
        signature="(n)->(n)",
        default_transform=_BelowRoom(),
    )


def mu_prior(
    level: np.ndarray, theta: Tensor | None, reproduction: Tensor | None, stationary: bool
) -> Tensor:
    """Return mu, centred on the value that, with the other parameters, gives some level."""

    def fitted(value: Tensor) -> Tensor:
        return value.mean() if value.ndim > level.ndim else value

    centre = np.log(level)
    if theta is not None:
        centre = centre - pt.log1p(fitted(theta.sum(axis=-1)))
    if reproduction is not None:
        # The floor leaves mu its own scale in an epidemic, where there is no steady state.
        left = 1 - fitted(reproduction)
        if stationary:
            centre = centre + pt.log(left**2 + 0.02**2) / 2
        else:
            centre = centre + pt.log(pt.softplus(4 * left) / 4 + 0.02)
    sigma = 1.0 if stationary else 1.5
    return pm.LogNormal("mu", centre, sigma, shape=level.shape, default_transform=_FromCentre())


def coupling_prior(weights: np.ndarray | None, means: np.ndarray) -> Tensor:
    """Return the matrix of coupling: one factor on some ``weights``, or else free."""
    if weights is not None:
        scale = _COUPLED * means.sum() / (weights @ means).sum()
        return pm.Exponential("coupling", scale=scale) * weights
    child, parent = np.nonzero(~np.eye(len(means), dtype=bool))
    scales = _COUPLED * means[child] / means[parent] / (len(means) - 1)
    links = pm.Exponential("links", scale=scales, shape=len(scales))
    matrix = pt.zeros((len(means),) * 2, "float64")[child, parent].set(links)
    return pm.Deterministic("coupling", matrix)
