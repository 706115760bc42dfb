"""Let the posterior choose each measurement of a pure qubit, and compare that with cycling through X, Y and Z."""

import fasttomo as ft

prior, pure_states = ft.priors.PowerLaw(2), ft.priors.Haar(2)
truth = [0.8, 0.36 + 0.48j]
apparatus = ft.simulate.Apparatus(truth, rng=0)  # your experiment goes here

updater = ft.Updater(prior, 2000, rng=0)
for _ in range(50):
    setting = updater.choose(shots=100)
    updater.update(setting, apparatus.measure(setting, 100))
print("fidelity with the truth:", updater.posterior.fidelity(truth))


def infidelity(estimate, pure_truth):
    return 1 - (estimate @ pure_truth).trace().real


# One run proves little, so repeat both strategies on the same random pure states.
plan = {"steps": 30, "shots": 100, "trials": 8, "truths": pure_states, "loss": infidelity, "rng": 1}
cycling = ft.simulate.study(prior, ["X", "Y", "Z"], **plan)
adaptive = ft.simulate.study(prior, None, choose={"shots": 100}, **plan)
print(f"mean infidelity: {cycling.risk[-1]:.1e} cycling, {adaptive.risk[-1]:.1e} adaptive")

ax = ft.plot.risk(cycling, label="X, Y, Z in turn")
ft.plot.risk(adaptive, label="adaptive", ax=ax).figure.savefig("adaptive.png")
