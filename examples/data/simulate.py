"""Write the simulated counts that the tutorials read. Run it in this folder."""

from pathlib import Path

import numpy as np

import fasttomo as ft

HALF = 0.5**0.5
KETS = {
    "H": [1, 0],
    "V": [0, 1],
    "D": [HALF, HALF],
    "A": [HALF, -HALF],
    "R": [HALF, 1j * HALF],
    "L": [HALF, -1j * HALF],
}
rng = np.random.default_rng(0)


def coincidences(visibility, phase):
    """Rows of counts of (|HH⟩ + exp(i·phase)|VV⟩)/√2, dephased to this visibility, with 2% of white noise."""
    state = np.diag([0.5, 0, 0, 0.5]).astype(complex)
    state[3, 0], state[0, 3] = visibility * np.exp([1j * phase, -1j * phase]) / 2
    state = 0.98 * state + 0.02 * np.eye(4) / 4
    kets = {a + b: np.kron(KETS[a], KETS[b]) for a in KETS for b in KETS}
    return [f"{name},{rng.poisson(2000 * np.vdot(ket, state @ ket).real)}" for name, ket in kets.items()]


def write(name, header, rows):
    Path(name).write_text("\n".join([header, *rows]) + "\n")


write("photons.csv", "projector,count", coincidences(0.95, 0.5))

delays = range(-200, 201, 100)
rows = [f"{delay},{row}" for delay in delays for row in coincidences(0.95 * np.exp(-((delay / 150) ** 2)), 0)]
write("sweep.csv", "delay,projector,count", rows)

# A qubit of purity 0.95 that starts near |+⟩, and turns at random by 0.03 radians per √minute about each axis.
source = ft.simulate.Apparatus([[0.5, 0.474], [0.474, 0.5]], rotation=0.03, rng=rng)
counts = [(time, basis, *source.measure(basis, 200, time=time)) for time in range(60) for basis in "XYZ"]
write("drift.csv", "time,basis,0,1", [",".join(map(str, row)) for row in counts])
