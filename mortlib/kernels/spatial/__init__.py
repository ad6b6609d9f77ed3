r"""The Metropolis-within-Gibbs sampler of the spatial model.

The posterior
-------------
For residence :math:`r`, region :math:`i = 1..n`, sex :math:`s = 1..S` and age
:math:`x = 1..X`, deaths are negative binomial with mean :math:`\mu = E m` and variance
:math:`\mu + \mu^2 / \alpha`, where

.. math::

    \log m_{risx} = \ell_{sx} + \gamma_{rs} + \phi_{sx} \theta_{is}
    + \delta_x \psi_{isx}.

The *level* :math:`\ell_{sx}` is the paper's :math:`\kappa_s + \eta_{sx}`. Model 1 has
:math:`\phi = 1`, and only model 3 has the last term. The priors are

.. math::

    \bar\ell_s,\ \gamma_{rs} &\sim N(0, v), \qquad
    \ell_{sx} - \ell_{s,x-1} \sim N(0, 1 / \omega_s), \qquad
    \phi_s \sim \mathrm{Dirichlet}(1, \dots, 1), \\
    p(\theta \mid \Psi) &\propto |\Psi|^{(n-K)/2} \exp\Bigl[-\tfrac12 \sum_{i \sim j}
    (\theta_i - \theta_j)' \Psi (\theta_i - \theta_j)\Bigr], \qquad
    \Psi \sim \mathrm{Wishart}(\nu, I / w), \\
    \delta_x &\sim \mathrm{Bernoulli}(\pi), \qquad \psi_{isx} \sim N(0, 1 / \zeta_x),

with :math:`\sum_i \theta_{is} = 0`, and :math:`\gamma = 0` in the first residence. The
prior of :math:`\theta` is an intrinsic conditional autoregression (CAR) on a graph with
:math:`K` connected components. Those of :math:`\alpha`, :math:`\omega` and
:math:`\zeta` are uniform. :class:`.state.Priors` holds the hyperparameters.

The updates
-----------
:func:`.sweep.run_draws` makes these in order. "Newton" is Metropolis-Hastings with the
Newton (IWLS) proposal of :mod:`.proposals`, so nothing is tuned.

1. :mod:`.intercepts`: Newton for :math:`\log\alpha` and the intercepts of all sexes and
   residences.
2. :mod:`.ages`: Newton for :math:`(\ell_{sx}, \phi_{sx})`, an age at a time. Where
   :math:`\delta_x = 1` it is repeated in the centred parameterisation (interweaving,
   ASIS). Then Gibbs for :math:`\omega_s`.
3. :mod:`.interactions`, in model 3: reversible jump for
   :math:`(\delta_x, \zeta_x, \psi_x)`, Newton for each :math:`\psi_{isx}`, and Gibbs
   for :math:`\zeta_x`.
4. :mod:`.regions`: Newton for :math:`\Psi` in the non-centred parameterisation, a group
   move that carries :math:`\theta` with it. Then Newton for :math:`\theta_i`, a region
   at a time, and Gibbs for :math:`\Psi`.

The arguments `problem`, `state` and `work` are described, with their shapes, in
:mod:`.state`. Throughout, `s`, `x`, `r` and `i` are positions as above, and `exact` is
false only early in warm-up; see :func:`.sweep.run_draws`.
"""
