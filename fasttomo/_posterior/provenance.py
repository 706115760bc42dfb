"""How a posterior was made, as far as its particles do not show it."""

from numbers import Integral
from typing import NamedTuple

from fasttomo._archive.container import release
from fasttomo._archive.migrations import Tree


class Sampling(NamedTuple):
    """How the particles of a fit were drawn, summed over its islands."""

    warm_chains: int = 0  # those that began at a point estimate
    tempered: int = 0  # particles that were brought from the prior
    tempered_chains: int = 0  # those that began at such a particle
    islands: int = 1


class Provenance(NamedTuple):
    """The release, the sampler and the seed. An online run, or a file of format version 1, has only the release."""

    version: str | None
    sampling: Sampling | None = None
    seed: int | None = None
    place: int | None = None  # among the data sets of `fit_many`, which share a seed

    @classmethod
    def now(cls, sampling: Sampling | None = None, rng: object = None, place: int | None = None) -> "Provenance":
        """The provenance of a posterior that is being made. A generator has no seed to quote."""
        return cls(release(), sampling, int(rng) if isinstance(rng, Integral) else None, place)

    def tree(self) -> Tree:
        """For a saved file."""
        return self._asdict()

    @classmethod
    def from_tree(cls, tree: Tree) -> "Provenance":
        """The inverse of `tree`."""
        version = tree["version"]
        sampling = tree["sampling"]
        seed, place = (None if tree[name] is None else int(tree[name]) for name in ("seed", "place"))
        return cls(version and str(version), sampling and Sampling(*map(int, sampling)), seed, place)
