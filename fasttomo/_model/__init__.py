"""A model: a prior, a likelihood, and the named blocks of parameters that they share."""
