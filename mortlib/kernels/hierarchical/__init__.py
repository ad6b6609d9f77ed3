r"""The sampler of the hierarchical model. `models.hierarchical` has the priors in full.

For area i, date t and age x, with k the term of component p that the area uses,

    D[i,t,x] ~ Poisson(E[i,t,x] exp(eta[i,t,x]))
    eta[i,t,x] ~ N(mu[i,t,x], s2[i]),    mu[i,t,x] = sum over p of beta[k,t] Y[k,x]
    Y[k,x] ~ N(its prior mean, a variance),    and so is beta[k,t]
    every variance ~ inverse gamma(shape, scale)

and the posterior is the product of these densities.

Each cell's log likelihood is its second-order expansion about a fixed log rate, plus a
small remainder R(eta). The expansion is that of IRLS: a working response y, normal
with mean eta and precision w. Under it the random effect eta - mu integrates out, and

    y ~ N(mu, s2 + 1 / w),
    eta = y - B (y - mu) + sqrt(s2 B) z,    B = 1 / (1 + w s2),    z ~ N(0, 1).

The chain holds z in place of eta. This is a partially non-centred parameterisation
(Papaspiliopoulos, Roberts and Sköld, 2007): a log rate with many deaths stays put as
the parameters move, and one with few moves with them. The posterior becomes

    p(Y, beta, variances | y)  x  N(z; 0, I)  x  exp(sum of R).

The first factor is called the *Gaussian approximation*. A proposal that is reversible
for it is accepted on the change in the sum of R, so the chain is exact.

A sweep (`sweep.advance`) makes these updates, in order:

1. `blocks.propose_block`: Metropolis-Hastings with an IRLS proposal for all the
   coefficients, accepted date by date; then for all the curves, age by age.
2. `group_moves.rescale`: generalised Gibbs (Liu and Sabatti, 2000) on the scale of
   each curve against its coefficients.
3. `group_moves.rescale_group`: generalised Gibbs on the scales of a whole group's first
   curves, with the variances integrated out.
4. `blocks.draw_variances`: Gibbs for the variances of the curves and coefficients.
5. One Metropolis-Hastings step, whose proposal makes these moves or their reverse:
   `group_moves.shear`, generalised Gibbs on adding each later curve to the first; and
   `group_moves.interweave`, the non-centred update of each variance, which with
   step 4 is interweaving (ASIS; Yu and Meng, 2011).
6. `cells.draw_z`: independence Metropolis-Hastings for each cell's z.
7. `errors.draw_error_variances`: Metropolis-Hastings for each area's error variance
   and first curve, proposed by collapsed slice sampling.

Where deaths are ample, the log rates and the regions' error variances mix quickly. Even
sweeps then make step 7 for the nation alone, and odd sweeps leave out step 6.

`state` documents every array, and `slices` holds the slice sampler.
"""
