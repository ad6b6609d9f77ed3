r"""Congdon's spatial life table. See :doc:`/book/spatial`.

The exact posterior
-------------------
For residence :math:`r`, region :math:`i = 1..n`, sex :math:`s = 1..S` and age group
:math:`x = 1..X`, deaths are negative binomial with mean :math:`\mu = E m` and variance
:math:`\mu + \mu^2 / \alpha`. Cells that are missing or have no exposure are left out.

.. math::

    \log m_{risx} = \kappa_s + \gamma_{rs} + \eta_{sx} + \phi_{sx} \theta_{is}
    + \delta_x \psi_{isx}

Model 1 has :math:`\phi = 1` and :math:`\delta = 0`; model 2 has :math:`\delta = 0`.
The priors are independent, and each density is with respect to Lebesgue measure on the
set where its constraint holds.

- :math:`\kappa_s` and :math:`\gamma_{rs}` are normal with mean 0 and variance 1000,
  except that :math:`\gamma = 0` in the reference residence.
- :math:`\sum_x \eta_{sx} = 0`, with density proportional to
  :math:`\omega_s^{(X-1)/2} \exp[-\frac12 \omega_s \sum_x (\eta_{sx} -
  \eta_{s,x-1})^2]`. The precision :math:`\omega_s` is uniform on (0, 1000).
- :math:`\sum_i \theta_{is} = 0`, with density proportional to
  :math:`|\Psi|^{(n-K)/2} \exp[-\frac12 \sum_{i \sim j} (\theta_i - \theta_j)' \Psi
  (\theta_i - \theta_j)]`. Each border counts once, and the map has :math:`K` connected
  components. This is an intrinsic conditional autoregression (CAR). :math:`\Psi` is
  Wishart with identity scale and :math:`S` degrees of freedom.
- :math:`\phi_s` is Dirichlet(1, ..., 1).
- :math:`\alpha` is uniform on (0.001, 1000).
- :math:`\delta_x` is Bernoulli(0.05), :math:`\psi_{isx}` is normal with mean 0 and
  precision :math:`\zeta_x`, and :math:`\zeta_x` is uniform on (0, 1000).

:math:`\Psi` is reported as ``spatial_sd`` and ``spatial_correlation``, the standard
deviations and the correlation of :math:`\Psi^{-1}`. :mod:`mortlib.kernels.spatial`
describes the sampler.
"""

from mortlib.models.spatial.fit import SpatialFit
from mortlib.models.spatial.model import SpatialLifeTable

__all__ = ["SpatialFit", "SpatialLifeTable"]
