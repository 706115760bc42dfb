"""Simulated experiments."""
