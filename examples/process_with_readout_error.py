"""Process tomography of a damped Hadamard gate, read out by a detector that errs."""

import itertools

import numpy as np

import fasttomo as ft

hadamard = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
damping = np.array([[[1, 0], [0, np.sqrt(0.96)]], [[0, np.sqrt(0.04)], [0, 0]]])
gate = ft.channels.from_kraus(damping @ hadamard)
readout = [(0.02, 0.05)]  # P(read 1 | 0) and P(read 0 | 1)

apparatus = ft.simulate.Apparatus(gate, ft.priors.PowerLawChannel(2), readout=readout, rng=0)
counts = {setting: apparatus.measure(setting, 4000) for setting in itertools.product("01+-RL", "XYZ")}

# The counts stay raw. Readout error goes into the likelihood.
posterior = ft.fit(ft.Data.from_counts(counts, readout=readout), rng=0)
naive = ft.fit(ft.Data.from_counts(counts), rng=0)

print(f"true process fidelity: {np.vdot(ft.channels.to_choi('h') / 2, gate).real:.4f}")
print("with the readout error:", posterior.fidelity("h"))
print("without it:", naive.fidelity("h"))
print("average gate fidelity:", posterior.average_gate_fidelity("h"))
ft.plot.transfer_matrix(posterior).figure.savefig("process.png")
