r"""Newton proposals for Metropolis-Hastings, and the update of a bounded precision.

Where the log posterior has gradient :math:`g` and curvature (minus its second
derivative) :math:`h`, the proposed step is

.. math::

    d \sim N\bigl((1 - \rho)\, g / h,\ (1 - \rho^2) / h\bigr).

With :math:`\rho = 0` this is the IWLS proposal of Gamerman (1997). For a normal
posterior it is always accepted, and successive values have correlation :math:`\rho`,
so a negative :math:`\rho` is over-relaxation (Adler, 1981). Any positive :math:`h` that
depends on the state alone is valid, and the callers raise it to damp long steps.

The arguments `at`, `old` and `new` hold such derivatives: the pair :math:`(g, h)` for
one parameter, or `Derivatives` for two. No function here takes an array.
"""

import math
from typing import NamedTuple

import numpy as np

from mortlib.kernels.jit import jit_no_alloc

_ROOT_TWO = math.sqrt(2)
_OVER_RELAXATION = -0.3  # rho

Pair = tuple[float, float]


class Derivatives(NamedTuple):
    """The gradient (a, b) and the negative Hessian. With bb = 0, b is held fixed."""

    a: float
    b: float
    aa: float
    ab: float
    bb: float


@jit_no_alloc
def accept(rng: np.random.Generator, log_ratio: float) -> bool:
    """Accept with probability exp(log_ratio); never if it is NaN."""
    return log_ratio > -rng.standard_exponential()


@jit_no_alloc
def _truncated_normal(rng: np.random.Generator, bound: float) -> float:
    """Draw a standard normal above `bound`, by rejection (Robert, 1995)."""
    if not bound > 0.3:
        value = rng.standard_normal()
        while value < bound:
            value = rng.standard_normal()
        return value
    rate = (bound + math.hypot(bound, 2.0)) / 2  # Robert's exponential envelope
    value = bound + rng.standard_exponential() / rate
    while (value - rate) * (value - rate) > 2 * rng.standard_exponential():
        value = bound + rng.standard_exponential() / rate
    return value


@jit_no_alloc
def _log_normal_tail(bound: float) -> float:
    """Return the log probability that a standard normal exceeds `bound`."""
    if bound < -8.5:
        return 0.0
    if bound < 35:
        return math.log(math.erfc(bound / _ROOT_TWO) / 2)
    square = bound * bound
    series = 1 - (1 - 3 / square) / square
    return math.log(series / (bound * math.sqrt(2 * math.pi))) - square / 2


@jit_no_alloc
def _proposal(at: Pair, lower: float) -> Pair:
    """Return the mean and the standard deviation of a step, before truncation."""
    gradient, variance = at[0], 1 / at[1]
    newton = gradient * variance
    margin = newton - lower
    # Near the bound, an over-relaxed step would be centred beyond it.
    rho = 0.0 if margin < 0 or margin * margin < 9 * variance else _OVER_RELAXATION
    return (1 - rho) * newton, math.sqrt(variance * (1 - rho * rho))


@jit_no_alloc
def step(rng: np.random.Generator, at: Pair, lower: float) -> float:
    """Draw a Newton step in one parameter, truncated below at `lower`."""
    mean, sd = _proposal(at, lower)
    return mean + sd * _truncated_normal(rng, (lower - mean) / sd)


@jit_no_alloc
def step_density(taken: float, at: Pair, lower: float) -> float:
    """Return the log density that `step` gives to `taken`, up to a constant."""
    mean, sd = _proposal(at, lower)
    tail = _log_normal_tail((lower - mean) / sd)
    z = (taken - mean) / sd
    return -math.log(sd) - z * z / 2 - tail


@jit_no_alloc
def hastings(taken: float, old: Pair, new: Pair, lower: float) -> float:
    """Return the log Hastings ratio, back over forth, of a `step` that was `taken`."""
    return step_density(-taken, new, lower - taken) - step_density(taken, old, lower)


@jit_no_alloc
def _decorrelate(at: Derivatives) -> tuple[float, Pair, Pair]:
    """Return the c that makes a + c b and b independent, and their derivatives."""
    c = at.ab / at.aa
    return c, (at.a, at.aa), (at.b - c * at.a, at.bb - c * at.ab)


@jit_no_alloc
def pair_step(rng: np.random.Generator, at: Derivatives, lower: float) -> Pair:
    """Draw a Newton step in two parameters, the second truncated below at `lower`."""
    c, first, second = _decorrelate(at)
    combined = step(rng, first, -math.inf)
    b = step(rng, second, lower) if at.bb else 0.0
    return combined - c * b, b


@jit_no_alloc
def _pair_density(a: float, b: float, at: Derivatives, lower: float) -> float:
    """Return the log density that `pair_step` gives to (a, b), up to a constant."""
    c, first, second = _decorrelate(at)
    marginal = step_density(b, second, lower) if at.bb else 0.0
    return marginal + step_density(a + c * b, first, -math.inf)


@jit_no_alloc
def pair_hastings(
    a: float, b: float, old: Derivatives, new: Derivatives, lower: float
) -> float:
    """Return the log Hastings ratio, back over forth, of the `pair_step` (a, b)."""
    return _pair_density(-a, -b, new, lower - b) - _pair_density(a, b, old, lower)


@jit_no_alloc
def bounded_precision(
    rng: np.random.Generator, current: float, count: int, squares: float, limit: float
) -> float:
    """Update the `current` value of a precision that is uniform on (0, `limit`).

    Given `count` normal values with mean zero and this sum of `squares`, its full
    conditional is a truncated gamma, which the update leaves invariant. It is a Gibbs
    draw if the untruncated gamma falls below the limit, and else a slice sampling step.
    """
    shape, rate = count / 2 + 1, squares / 2
    value = rng.standard_gamma(shape) / rate
    if value < limit:
        return value
    # How often we get here does not depend on the current value, so any valid update
    # may follow. A slice step works however little of the gamma lies below the limit.
    ceiling = min(limit, current + rng.standard_exponential() / rate)
    return ceiling * math.exp(-rng.standard_exponential() / shape)
