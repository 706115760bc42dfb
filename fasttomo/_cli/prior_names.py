"""From --prior, --prior-mean and --prior-noise to a prior."""

import inspect
import re
from typing import Any

import numpy as np

from fasttomo import priors
from fasttomo._checks import real_number
from fasttomo._cli.arrays import point
from fasttomo._operators.basis import Basis
from fasttomo.priors._decohered import default_prior
from fasttomo.priors._prior import prior_map_of

STATE_PRIORS = {
    "power-law": priors.PowerLaw,
    "ginibre": priors.Ginibre,
    "haar": priors.Haar,
    "bures": priors.Bures,
    "real-ginibre": priors.RealGinibre,
    "coin": priors.Coin,
    "oscillator": priors.Oscillator,
}
CHANNEL_PRIORS = {"power-law-channel": priors.PowerLawChannel, "bcsz": priors.BCSZ, "haar-unitary": priors.HaarUnitary}
_DECOHERED = re.compile(r"\s*decohered[-_\s]*", re.IGNORECASE)


def chosen_prior(name: str | None, mean: str | None, noise: float | None, basis: Basis) -> priors.Prior:
    """The named prior, or with a mean GADFLI over it."""
    fiducial = _named(name, basis)
    if mean is None:
        if noise is not None:
            raise ValueError("--prior-noise is mixed into --prior-mean, so give that too")
        return fiducial
    share = real_number(noise or 0, "--prior-noise", 0, 1)
    guess = point(mean, basis, "--prior-mean")
    if len(guess) > basis.size:
        raise ValueError(f"--prior-mean reaches beyond the {basis.size} levels of this oscillator; raise --levels")
    centre = (1 - share) * guess + share * np.eye(basis.size) / basis.size
    if np.linalg.eigvalsh(centre)[0] < 1e-9:
        raise ValueError(
            "--prior-mean has a zero eigenvalue, which makes a prior that can never learn; "
            "mix in some noise, as with --prior-noise 0.05"
        )
    return priors.GADFLI(fiducial, centre)


def names_oscillator(text: str | None) -> bool:
    """Whether this is --prior oscillator."""
    return text is not None and _squeezed(text) == "oscillator"


def _squeezed(name: str) -> str:
    return re.sub(r"[-_\s]", "", name).lower()


def _named(text: str | None, basis: Basis) -> priors.Prior:
    if text is None:
        return default_prior(basis)
    if basis.is_oscillator and not names_oscillator(text):
        raise ValueError(f"--prior must be oscillator for a {basis}, got {text!r:.40}; --levels sets the cutoff")
    families: dict[str, Any] = CHANNEL_PRIORS if basis.is_channel else STATE_PRIORS
    if decohered := _DECOHERED.match(text):
        fiducial = text[decohered.end() :] or next(iter(families))
        return priors.Decohered(_named(fiducial, basis))
    name, colon, rank = text.partition(":")
    family = {_squeezed(key): value for key, value in families.items()}.get(_squeezed(name))
    if family is None:
        hint = "; --prior-mean gives GADFLI over any of them" if _squeezed(name) == "gadfli" else ""
        raise ValueError(
            f"--prior must be one of decohered, {', '.join(families)} for a {basis}, got {text!r:.40}{hint}"
        )
    parameters = inspect.signature(family).parameters
    arguments = {key: basis.dim for key in ("dim", "levels") if key in parameters}
    if colon:
        if "rank" not in parameters:
            raise ValueError(f"--prior {name} takes no rank, got {text!r:.40}")
        if not rank.strip().isdecimal():
            raise ValueError(f"--prior must have a whole number as its rank, as in {name}:2, got {text!r:.40}")
        arguments["rank"] = int(rank)
    prior: priors.Prior = family(**arguments)
    if prior_map_of(prior).space.basis is not basis:
        raise ValueError(f"--prior {name} is for a {prior_map_of(prior).space.basis}, but the data are on a {basis}")
    return prior
