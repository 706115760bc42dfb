"""fasttomo beside its peers, each in an environment of its own: python -m benchmarks.peers [qinfer|numpyro|qiskit]

A peer's script reads a problem from an .npz file, and prints one line of JSON.
"""

import json
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

import numpy as np
from scipy import stats

import fasttomo as ft
from benchmarks.problems import (
    FAMILIES,
    GATES,
    drawn_run,
    duration,
    experiment,
    laboratory_state,
    pauli_counts,
    print_table,
    relative_error,
    timed,
)

REQUIREMENTS = {
    "qinfer": ["qinfer==1.0", "numpy==1.26.4", "scipy==1.12.0", "qutip==4.7.6", "matplotlib<3.9"],
    "cvxpy": ["cvxpy"],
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


def distance(posteriors, truth):
    return f"{np.mean([np.linalg.norm(posterior.mean - truth) for posterior in posteriors]):.3f}"


def row(work, ours, theirs, our_error, their_error):
    ratio = float(f"{theirs / ours:.3g}")
    return [work, duration(ours), duration(theirs), f"{ratio:,g}×", our_error, their_error]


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
        yield row(work, ours * share, peer["seconds"] * share, *errors)


def pauli_problem(qubits):
    ket, truth = laboratory_state(qubits)
    counts = pauli_counts(truth)
    return counts, {"counts": list(counts.values()), "ket": ket, "truth": truth}


def numpyro():
    for qubits in (2, 3):
        counts, problem = pauli_problem(qubits)
        ours, posteriors = timed(
            lambda seed, c=counts, d=2**qubits: ft.fit(ft.Data.from_counts(c), ft.priors.Ginibre(d), rng=seed)
        )
        peer, fidelity = run_peer("numpyro", **problem), posteriors[0].fidelity(problem["ket"])
        errors = [
            f"F = {fidelity} ({fidelity.mc_error / fidelity.std:.3f})",
            f"F = {peer['mean']:.4f} ± {peer['std']:.4f} ({peer['ess'] ** -0.5:.3f})",
        ]
        yield row(f"Ginibre fit, {qubits}q: NUTS, with its compilation", ours, peer["seconds"], *errors)
        yield row("the same, less its compilation", ours, peer["seconds"] - peer["compiling"], "", "")


def qiskit_time(qubits, fitter="linear_inversion"):
    """That of one point estimate. Linear inversion's does not depend on the state."""
    return run_peer("qiskit", fitter=fitter, runs=5 if qubits < 6 else 1, **pauli_problem(qubits)[1])["seconds"]


def time_family(family, qubits, estimator, seeds):
    """The median time on new data sets, and the results with their ideal states. The first data set only warms up."""
    experiments = [experiment(family, qubits, seed) for seed in range(seeds + (seeds > 1))]
    seconds, results = timed(lambda seed: estimator(experiments[seed][2], seed), seeds)
    print(qubits, family.name, duration(seconds), file=sys.stderr)
    return seconds, [(result, each[0]) for result, each in zip(results, experiments[-seeds:], strict=True)]


def family_row(work, families, qubits, estimator, peer, seeds=5):
    times, results = zip(*(time_family(family, qubits, estimator, seeds) for family in families), strict=True)
    cells = [f"{duration(each)} ({each / peer:.2g})" for each in (np.median(times), max(times))]
    posteriors = [pair for found in results for pair in found if isinstance(pair[0], ft.Posterior)]
    error = f"{np.median([relative_error(*pair) for pair in posteriors]):.3f}" if posteriors else ""
    failures = sum(not posterior.diagnostics.converged for posterior, _ in posteriors)
    error += f" ({failures} not converged)" * bool(failures)
    return [work, duration(peer), *cells, families[np.argmax(times)].name, error]


def qiskit():
    def fit(data, seed):
        return ft.fit(data, rng=seed)

    def likeliest(data, seed):
        return ft.maximum_likelihood(data)

    for qubits in range(2, 7):
        peer, seeds = qiskit_time(qubits), 5 if qubits < 5 else 3 if qubits < 6 else 1
        yield family_row(f"`fit`, {qubits} qubits", FAMILIES, qubits, fit, peer, seeds)
        if qubits in (4, 6):
            yield family_row(f"`fit`, {qubits // 2}-qubit gate", GATES[qubits // 2], qubits // 2, fit, peer, seeds)
    for qubits in (3, 4):
        peer = qiskit_time(qubits, "cvxpy_gaussian_lstsq")
        yield family_row(f"`maximum_likelihood`, {qubits} qubits", FAMILIES, qubits, likeliest, peer)


if __name__ == "__main__":
    wanted = sys.argv[1:] or REQUIREMENTS
    if "qiskit" in wanted:
        header = ["Work", "Qiskit", "Median family", "Slowest family", "The slowest is", "Monte Carlo error"]
        print_table(header, list(qiskit()))
    if rows := [row for peer in (qinfer, numpyro) if peer.__name__ in wanted for row in peer()]:
        print_table(["Work: peer", "fasttomo", "Peer", "Ratio", "fasttomo's error", "Peer's error"], rows)
