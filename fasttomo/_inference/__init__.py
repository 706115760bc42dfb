"""Fits, online updates and tracking, all on one sequential Monte Carlo loop."""
