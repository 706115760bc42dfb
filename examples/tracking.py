"""Follow a qubit that diffuses at an unknown rate. The counts are also written out, for `fasttomo track`."""

from pathlib import Path

from scipy.stats import lognorm

import fasttomo as ft

source = ft.simulate.Apparatus([[0.8, 0.2], [0.2, 0.2]], diffusion=0.01, rng=0)
tracker = ft.Tracker(ft.priors.PowerLaw(2), 2000, diffusion=lognorm(1, scale=0.006), rng=0)

times, estimates, truths, rows = range(300), [], [], ["timestamp,basis,outcome,count"]
for time in times:
    basis = "XYZ"[time % 3]
    counts = source.measure(basis, 100, time=time)
    tracker.update(basis, counts, time=time)
    estimates.append(tracker.posterior.fidelity("0"))
    truths.append(source.truth[0, 0].real)
    rows += [f"{time},{basis},{outcome},{count}" for outcome, count in enumerate(counts)]

print("diffusion rate:", tracker.diffusion)
print("against a fixed state:", tracker.versus_static())
ft.plot.over_time(times, estimates, truth=truths, label="population of |0⟩").figure.savefig("tracking.png")
Path("series.csv").write_text("\n".join(rows) + "\n")
