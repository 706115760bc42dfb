"""`Posterior.diamond_distance` against semidefinite programs, in CPU time on one thread. It needs cvxpy and Qiskit.

    python -m benchmarks.diamond

The solvers get a few of the particles. One is Qiskit's `diamond_norm`. The other is Watrous's smaller program for a
difference of channels, which is compiled once, outside the timing, and solved by Clarabel.
"""

import time

import cvxpy
import numpy as np
from qiskit.quantum_info import Choi, diamond_norm
from threadpoolctl import threadpool_limits

import fasttomo as ft

CASES = (("h", 2, 40), ("cnot", 4, 6))  # a gate, its dimension, and the particles that the solvers get


def compiled_program(dim):
    difference = cvxpy.Parameter((dim**2, dim**2), hermitian=True)
    witness, state = cvxpy.Variable((dim**2, dim**2), hermitian=True), cvxpy.Variable((dim, dim), hermitian=True)
    limits = [witness >> 0, cvxpy.kron(state, np.eye(dim)) >> witness, cvxpy.real(cvxpy.trace(state)) == 1]
    problem = cvxpy.Problem(cvxpy.Maximize(cvxpy.real(cvxpy.trace(difference @ witness))), limits)

    def solve(matrix):
        difference.value = (matrix + matrix.conj().T) / 2
        return problem.solve(cvxpy.CLARABEL)

    return solve


def timed(function, *arguments):
    start = time.process_time()
    return function(*arguments), time.process_time() - start


def main():
    print(
        "| Gate | Solver | fasttomo, a particle | Solver, a particle | Ratio | Largest difference |\n"
        + "|---" * 6
        + "|"
    )
    for gate, dim, count in CASES:
        ideal, prior = ft.channels.to_choi(gate), ft.priors.PowerLawChannel(dim)
        truth = 0.97 * ideal / dim + 0.03 * prior.sample(1, rng=0)[0]
        posterior = ft.fit(ft.simulate.Apparatus(truth, prior, rng=0).data(1000), rng=0)
        estimate, seconds = min((timed(posterior.diamond_distance, gate) for _ in range(3)), key=lambda run: run[1])
        ours, differences = seconds / len(posterior.weights), dim * posterior.states[:count] - ideal
        solvers = {"Qiskit": lambda matrix: diamond_norm(Choi(matrix)) / 2, "compiled": compiled_program(dim)}
        for name, solve in solvers.items():
            solve(differences[0])
            values, times = np.transpose([timed(solve, matrix) for matrix in differences])
            theirs, error = times.mean(), np.abs(values - estimate.samples[:count]).max()
            both = f"{ours * 1e3:.3f} ms | {theirs * 1e3:.1f} ms"
            print(f"| {gate} | {name} | {both} | {theirs / ours:,.0f} | {error:.1e} |")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
