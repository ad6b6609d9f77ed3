"""The national stage of the model of unreported deaths, sampled exactly by NumPyro.

Runs in the peers' own environment, in a folder that holds data.npz. It takes the
priors' loadings from mortlib, and has its own likelihood and life table, with nothing
linearised. The case has one sex, and an e0 and a q0 for each census.
"""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import distributions as dist

jax.config.update("jax_enable_x64", True)
data = dict(np.load("data.npz"))
CELLS = data["deaths"].size


def life_table(m):
    """Return men's e0 and q0, by Coale and Demeny's rule under age 5."""
    n = np.diff(data["ages"])
    young = jnp.stack([0.045 + 2.684 * m[0], 1.651 - 2.816 * m[0]])
    a = jnp.concatenate([young, n[2:] / 2])
    q = n * m[:-1] / (1 + (n - a) * m[:-1])
    alive = jnp.cumprod(jnp.append(1, 1 - q))
    return jnp.sum(alive[:-1] * (n - (n - a) * q)) + alive[-1] / m[-1], q[0]


def model():
    prior = dist.LogNormal(data["prior_mean"], data["prior_sd"])
    scales = numpyro.sample("scales", prior.to_event(1))
    padded = jnp.append(scales, 1)
    z = numpyro.sample("z", dist.Normal().expand([data["scale_of"].size]).to_event(1))
    x = padded @ data["means"] + data["loadings"] @ (padded[data["scale_of"]] * z)
    reported, true, errors = x[:CELLS], x[CELLS : 2 * CELLS], x[2 * CELLS :]
    alpha = 1 / (scales**2 @ data["dispersed"])
    counts = dist.NegativeBinomial2(data["exposure"] * jnp.exp(reported), alpha)
    numpyro.sample("deaths", counts, obs=data["deaths"])

    hazard = (jnp.exp(data["nodes"] @ true) * data["time_weights"][:, None]).sum(-1)
    loss = -jnp.log((jnp.exp(-hazard) * data["start_weights"]).sum(-1))
    e0, q0 = jax.vmap(life_table)(jnp.exp(true).reshape(-1, data["ages"].size))
    mean = jnp.concatenate([loss, -e0 / 10, jnp.log(q0)]) + data["errors"] @ errors
    sd, values, k = np.sqrt(data["variance"]), data["values"], loss.size
    numpyro.sample("cohorts", dist.Normal(mean[:k], sd[:k]), obs=values[:k])
    numpyro.sample("estimates", dist.StudentT(4, mean[k:], sd[k:]), obs=values[k:])
    numpyro.deterministic("e0", e0)
    numpyro.deterministic("log_rate", true)


kernel = numpyro.infer.NUTS(model, init_strategy=numpyro.infer.init_to_median)
chains = numpyro.infer.MCMC(
    kernel,
    num_warmup=500,
    num_samples=1000,
    num_chains=2,
    chain_method="sequential",
    progress_bar=False,
)
chains.run(jax.random.PRNGKey(1))
draws = chains.get_samples(group_by_chain=True)
np.savez(
    "draws.npz",
    **{name: draws[name] for name in ("e0", "log_rate")},
    divergences=chains.get_extra_fields()["diverging"].sum(),
)
