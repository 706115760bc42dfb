"""The tutorial of Granade, Combes and Cory, "Practical Bayesian tomography": a rebit under an insightful prior."""

import matplotlib.pyplot as plt
import numpy as np

import fasttomo as ft

identity, x, z = np.eye(2), np.array([[0, 1], [1, 0]]), np.diag([1, -1])
prior = ft.priors.GADFLI(ft.priors.RealGinibre(2), mean=(identity + 4 / 5 * z + 1 / 7 * x) / 2)
truth = (identity + 2 / 3 * z) / 2

rng = np.random.default_rng(0)
apparatus = ft.simulate.Apparatus(truth, rng=rng)
updater = ft.Updater(prior, 2000, rng=rng)
random_pauli = ft.designs.pauli_bases(1)
for _ in range(50):
    setting = random_pauli(rng)
    updater.update(setting, apparatus.measure(setting, 40))

posterior = updater.posterior
print(posterior)
print("the 95% region holds the truth:", posterior.region().contains(truth))

figure, (left, middle, right) = plt.subplots(1, 3, figsize=(11, 3.6), layout="constrained")
ft.plot.cloud(posterior, prior=True, truth=truth, ax=left)
ft.plot.density_matrix(posterior, ax=middle)
ft.plot.covariance(posterior, ax=right)
figure.savefig("tutorial.png")
