"""fasttomo beside its peers, each in an environment of its own: python -m benchmarks.peers [qinfer|numpyro|qiskit]

A peer's script reads a problem from an .npz file, and prints one line of JSON.
"""

import itertools
import json
import subprocess
import sys
import tempfile
import time
import venv
from pathlib import Path

import numpy as np
from scipy import stats

import fasttomo as ft
from benchmarks.problems import drawn_run, duration, laboratory_state, print_table

REQUIREMENTS = {
    "qinfer": ["qinfer==1.0", "numpy==1.26.4", "scipy==1.12.0", "qutip==4.7.6", "matplotlib<3.9"],
    "numpyro": ["numpyro"],
    "qiskit": ["qiskit-experiments", "cvxpy"],
}


def run_peer(name, **problem):
    home = Path(f".venv-{name}")
    if not (home / "ready").exists():
        venv.create(home, with_pip=True)
        subprocess.run([home / "bin/python", "-m", "pip", "install", "--quiet", *REQUIREMENTS[name]], check=True)
        (home / "ready").touch()
    with tempfile.TemporaryDirectory() as folder:
        np.savez(Path(folder, "problem.npz"), **problem)
        command = [
            home / "bin/python",
            "-W",
            "ignore",
            Path(__file__).with_name(f"run_{name}.py"),
            Path(folder, "problem.npz"),
        ]
        return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout.splitlines()[-1])


def timed(function):
    """The median time over five seeds, after one run to warm up, and the results."""
    times, results = [], []
    for seed in range(6):
        began = time.perf_counter()
        results.append(function(seed))
        times.append(time.perf_counter() - began)
    return float(np.median(times[1:])), results[1:]


def distance(posteriors, truth):
    return f"{np.mean([np.linalg.norm(posterior.mean - truth) for posterior in posteriors]):.3f}"


def row(work, ours, theirs, target, our_error, their_error):
    ratio = float(f"{theirs / ours:.3g}")
    return [work, duration(ours), duration(theirs), f"{ratio:,g}×", target, our_error, their_error]


def qinfer():
    for qubits, count, steps, diffusion in [(1, 2000, 50, 0), (2, 4000, 300, 0), (1, 3000, 100, 0.0045)]:
        settings, counts, truth = drawn_run(
            qubits, ft.designs.pauli_observables(qubits), steps, 25 if diffusion else 40, diffusion
        )
        prior, rates = ft.priors.Ginibre(2**qubits), stats.lognorm(1, scale=0.006)

        def online(seed, prior=prior, count=count, run=(settings, counts), rates=rates if diffusion else None):
            sampler = (
                ft.Updater(prior, count, rng=seed)
                if rates is None
                else ft.Tracker(prior, count, diffusion=rates, rng=seed)
            )
            for step, (setting, seen) in enumerate(zip(*run, strict=True)):
                sampler.update(setting, seen, **({} if rates is None else {"time": step}))
            return sampler.posterior

        ours, posteriors = timed(online)
        peer = run_peer("qinfer", effects=settings, counts=counts, truth=truth, particles=count, tracks=diffusion > 0)
        work = f"{'tracking step' if diffusion else f'online run of {steps}'}, {qubits}q, {count:,} particles: QInfer"
        share, errors = 1 / steps if diffusion else 1, (distance(posteriors, truth), f"{peer['distance']:.3f}")
        yield row(work, ours * share, peer["seconds"] * share, "500×" if diffusion else "50×", *errors)


def pauli_problem(qubits):
    ket, truth = laboratory_state(qubits)
    apparatus, bases = ft.simulate.Apparatus(truth, rng=0), map("".join, itertools.product("XYZ", repeat=qubits))
    counts = {basis: apparatus.measure(basis, 1000) for basis in bases}
    return counts, {"counts": list(counts.values()), "ket": ket, "truth": truth}


def numpyro():
    for qubits, target in [(2, "150×"), (3, "50×"), (4, "20×")]:
        counts, problem = pauli_problem(qubits)
        ours, posteriors = timed(
            lambda seed, c=counts, d=2**qubits: ft.fit(ft.Data.from_counts(c), ft.priors.Ginibre(d), rng=seed)
        )
        peer, fidelity = run_peer("numpyro", **problem), posteriors[0].fidelity(problem["ket"])
        errors = [
            f"F = {fidelity} ({fidelity.mc_error / fidelity.std:.3f})",
            f"F = {peer['mean']:.4f} ± {peer['std']:.4f} ({peer['ess'] ** -0.5:.3f})",
        ]
        yield row(f"Ginibre fit, {qubits}q: NUTS", ours, peer["seconds"], target, *errors)
        yield row("the same, less its compilation", ours, peer["seconds"] - peer["compiling"], "", "", "")


def qiskit():
    for qubits in (2, 3, 4):
        counts, problem = pauli_problem(qubits)
        ours, posteriors = timed(lambda seed, counts=counts: ft.fit(ft.Data.from_counts(counts), rng=seed))
        peer = run_peer("qiskit", **problem)
        errors = distance(posteriors, problem["truth"]), f"{peer['distance']:.3f}"
        yield row(f"default fit, {qubits}q: Qiskit point estimate", ours, peer["seconds"], "0.2×", *errors)


if __name__ == "__main__":
    rows = [
        row for peer in (qinfer, numpyro, qiskit) if peer.__name__ in (sys.argv[1:] or REQUIREMENTS) for row in peer()
    ]
    print_table(["Work: peer", "fasttomo", "Peer", "Ratio", "Target", "fasttomo's error", "Peer's error"], rows)
