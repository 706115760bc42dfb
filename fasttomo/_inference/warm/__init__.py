"""Chains that begin at a point estimate, and so skip the long way from the prior."""
