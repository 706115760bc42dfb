"""Hamiltonian Monte Carlo: the chains, and the updates that go between their trajectories."""
