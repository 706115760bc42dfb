"""Fits and online updates, by Hamiltonian and sequential Monte Carlo."""
