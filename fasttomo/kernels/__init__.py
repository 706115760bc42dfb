"""The compiled kernels, for use on their own. Each takes backend="auto", "native" or "numpy", and threads."""

from fasttomo.kernels._public import log_likelihood, normalize, product_log_likelihood, systematic, truncate

__all__ = ["log_likelihood", "normalize", "product_log_likelihood", "systematic", "truncate"]
