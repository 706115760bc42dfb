"""The Ginibre posterior by NumPyro's NUTS: two chains in parallel, until the fidelity has 800 effective draws.

The likelihood is contracted one qubit at a time, as fasttomo's is.
"""

import json
import sys
import time

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import MCMC, NUTS

numpyro.enable_x64()
numpyro.set_host_device_count(2)
problem = np.load(sys.argv[1])
ket = problem["ket"]
dim, qubits = len(ket), len(ket).bit_length() - 1
by_qubit = np.arange(2 * qubits).reshape(2, -1).T.ravel()
counts = problem["counts"].reshape((3,) * qubits + (2,) * qubits).transpose(by_qubit).ravel()
kets = np.array([[1, 1], [1, -1], [1, 1j], [1, -1j], [2**0.5, 0], [0, 2**0.5]]) / 2**0.5
table = np.einsum("ki,kj->ijk", kets.conj(), kets).reshape(4, 6)


def model():
    z = numpyro.sample("z", numpyro.distributions.Normal().expand([2, dim, dim]))
    factor = (z[0] + 1j * z[1]) / jnp.linalg.norm(z)
    state = factor @ factor.conj().T
    probabilities = state.reshape((2,) * 2 * qubits).transpose(by_qubit)
    for _ in range(qubits):
        probabilities = probabilities.reshape(4, -1).T @ table
    numpyro.factor("counts", counts @ jnp.log(probabilities.real.ravel()))
    numpyro.deterministic("fidelity", (ket.conj() @ state @ ket).real)


compiling = []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, seconds, **_: compiling.append(seconds * ("backend_compile" in event or "mlir" in event))
)
began, draws, ess = time.perf_counter(), np.empty((2, 0)), 0
sampler = MCMC(NUTS(model), num_warmup=300, num_samples=450, num_chains=2, progress_bar=False)
key = jax.random.PRNGKey(0)
while ess < 800:
    sampler.run(key)
    draws = np.hstack([draws, sampler.get_samples(group_by_chain=True)["fidelity"]])
    ess, sampler.post_warmup_state, key = effective_sample_size(draws), sampler.last_state, sampler.last_state.rng_key
seconds = time.perf_counter() - began
print(
    json.dumps(
        {"seconds": seconds, "compiling": sum(compiling), "mean": draws.mean(), "std": draws.std(), "ess": float(ess)}
    )
)
