"""From a table of photon counts to a state, its error bars and a figure."""

from pathlib import Path

import fasttomo as ft

data = ft.read(Path(__file__).with_name("james2001.csv"))
posterior = ft.fit(data, rng=0)  # it warns: these counts scatter more than shot noise allows

print(posterior)
print("fidelity with phi+:", posterior.fidelity("phi+"))
print("concurrence:", posterior.concurrence())
ft.plot.summary(posterior, "phi+", title="James et al. (2001)").savefig("state.png")
