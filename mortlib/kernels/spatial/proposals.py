r"""Newton proposals, and the few distributions that NumPy's generator lacks.

Where the log posterior has slope :math:`g` and curvature :math:`h`, the step is

.. math::

    d \sim N\bigl((1 - \rho)\, g / h,\ (1 - \rho^2) / h\bigr).

For a Gaussian posterior it is always accepted, and successive values have correlation
:math:`\rho`: 0 is a Gibbs draw, below 0 is over-relaxation, and near 1 is a short step.
"""

import math
from typing import NamedTuple

import numpy as np

from mortlib.kernels.jit import jit_no_alloc

_ROOT_TWO = math.sqrt(2)


class Manner(NamedTuple):
    """How one sweep proposes and accepts."""

    rho: float
    # 1 for Metropolis-Hastings. 0 leaves out the proposal densities, which makes a
    # noisy climb: far from the mode, an exact Newton proposal is never accepted.
    hastings: float


class Pair(NamedTuple):
    """Slopes and curvatures in two parameters. With bb = 0 the second is held still."""

    a: float
    b: float
    aa: float
    ab: float
    bb: float


class Aim(NamedTuple):
    """A proposal for two steps: `second`, and `first` less `tilt` times the second."""

    first: float
    first_sd: float
    second: float
    second_sd: float  # zero if it is held still
    tilt: float
    lowest: float  # of the second


@jit_no_alloc
def accept(rng: np.random.Generator, gain: float) -> bool:
    """Accept with probability exp(gain); never if it is NaN."""
    return gain > -rng.standard_exponential()


@jit_no_alloc
def _normal_above(rng: np.random.Generator, bound: float) -> float:
    if not bound > 0.3:
        value = rng.standard_normal()
        while value < bound:
            value = rng.standard_normal()
        return value
    rate = (bound + math.hypot(bound, 2.0)) / 2  # Robert's exponential envelope
    value = bound + rng.standard_exponential() / rate
    while (value - rate) ** 2 > 2 * rng.standard_exponential():
        value = bound + rng.standard_exponential() / rate
    return value


@jit_no_alloc
def _log_normal_tail(bound: float) -> float:
    if bound < -8.5:
        return 0.0
    if bound < 35:
        return math.log(math.erfc(bound / _ROOT_TWO) / 2)
    series = 1 - (1 - 3 / bound**2) / bound**2
    return math.log(series / (bound * math.sqrt(2 * math.pi))) - bound**2 / 2


@jit_no_alloc
def _proposal(
    slope: float, curvature: float, rho: float, lowest: float
) -> tuple[float, float]:
    """Return the mean and the standard deviation of a step, before truncation."""
    variance = 1 / curvature
    newton = slope * variance
    room = newton - lowest
    if room < 0 or room**2 < 9 * variance:  # over-relaxing would aim beyond the bound
        rho = max(rho, 0.0)
    return (1 - rho) * newton, math.sqrt(variance * (1 - rho * rho))


@jit_no_alloc
def step(
    rng: np.random.Generator, slope: float, curvature: float, rho: float, lowest: float
) -> float:
    """Draw a Newton step that is no less than `lowest`."""
    mean, sd = _proposal(slope, curvature, rho, lowest)
    return mean + sd * _normal_above(rng, (lowest - mean) / sd)


@jit_no_alloc
def step_density(
    taken: float, slope: float, curvature: float, rho: float, lowest: float
) -> float:
    """Return the log density of `step`, up to a constant."""
    mean, sd = _proposal(slope, curvature, rho, lowest)
    tail = _log_normal_tail((lowest - mean) / sd)
    return -math.log(sd) - ((taken - mean) / sd) ** 2 / 2 - tail


@jit_no_alloc
def aim(at: Pair, rho: float, lowest: float) -> Aim:
    """Return a Newton proposal in two parameters, the second no less than `lowest`."""
    tilt = at.ab / at.aa
    first, first_sd = _proposal(at.a, at.aa, rho, -math.inf)
    if at.bb == 0:
        return Aim(first, first_sd, 0.0, 0.0, tilt, lowest)
    second, second_sd = _proposal(at.b - tilt * at.a, at.bb - tilt * at.ab, rho, lowest)
    return Aim(first, first_sd, second, second_sd, tilt, lowest)


@jit_no_alloc
def pair_step(rng: np.random.Generator, at: Aim) -> tuple[float, float]:
    """Draw a step in two parameters."""
    first = at.first + at.first_sd * rng.standard_normal()
    if at.second_sd == 0:
        return first, 0.0
    bound = (at.lowest - at.second) / at.second_sd
    second = at.second + at.second_sd * _normal_above(rng, bound)
    return first - at.tilt * second, second


@jit_no_alloc
def _pair_density(first: float, second: float, at: Aim) -> tuple[float, float]:
    """Return the density of `pair_step` as an exponent and a divisor."""
    exponent = -(((first + at.tilt * second - at.first) / at.first_sd) ** 2) / 2
    if at.second_sd == 0:
        return exponent, at.first_sd
    inverse = 1 / at.second_sd
    exponent -= ((second - at.second) * inverse) ** 2 / 2
    exponent -= _log_normal_tail((at.lowest - at.second) * inverse)
    return exponent, at.first_sd * at.second_sd


@jit_no_alloc
def pair_hastings(first: float, second: float, here: Aim, there: Aim) -> float:
    """Return the log of the density of a step back over that of the step taken."""
    out, out_divisor = _pair_density(first, second, here)
    back, back_divisor = _pair_density(-first, -second, there)
    return back - out + math.log(out_divisor / back_divisor)


@jit_no_alloc
def bounded_precision(
    rng: np.random.Generator, current: float, count: int, squares: float, limit: float
) -> float:
    """Update the precision, uniform on (0, limit), of `count` normal values."""
    shape, rate = count / 2 + 1, squares / 2
    value = rng.standard_gamma(shape) / rate
    if value < limit:
        return value
    # How often we get here does not depend on the current value, so any valid update
    # may follow. A slice step works however little of the gamma lies below the limit.
    ceiling = min(limit, current + rng.standard_exponential() / rate)
    return ceiling * math.exp(-rng.standard_exponential() / shape)
