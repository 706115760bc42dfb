"""The names of a particle's parameters. Saved files use them too.

Particles are held as `Blocks`: for each name an array (rows, N), with one particle a column. A nuisance's block has the
name that its class declares, and holds standard normal latents.
"""

from fasttomo._checks import Blocks, Floats

COORDINATES = "coordinates"  # the D² coordinates of the state
LATENTS = "latents"  # the normal vector that the prior maps to them; only the exact sampler keeps it
LOG_RATE = "log_rate"  # the logarithm of a tracker's diffusion rate, if it is learned
LOG_ROTATION = "log_rotation"  # the same for its rotation rate
RATE_ERROR = "rate_error"  # in an ensemble that learns the diffusion: the error of its square, in standard deviations
DRIFT = "drift"  # a tracker's drift of each free coordinate, if it is learned


def without(blocks: Blocks, *names: str) -> Blocks:
    """All blocks but these."""
    return {name: block for name, block in blocks.items() if name not in names}


def unstacked(rows: Floats, like: Blocks) -> Blocks:
    """Split stacked rows into blocks with the names and heights of `like`."""
    blocks = {}
    first = 0
    for name, block in like.items():
        blocks[name] = rows[first : first + len(block)]
        first += len(block)
    return blocks
