"""The plan of a run: where its chains start, and how many chains and draws it has."""

from enum import Enum, auto
from typing import NamedTuple

from fasttomo._data.record import Record
from fasttomo._model.systematics import ErrorModel
from fasttomo.kernels._factor import FactorMap
from fasttomo.priors._prior import PriorMap


class Start(Enum):
    """Where the chains begin."""

    MAXIMUM = auto()  # of the likelihood
    PRIOR = auto()  # as particles that are tempered from it


class Plan(NamedTuple):
    """What a run will do."""

    start: Start
    tempered: int  # particles, from the prior or for the evidence
    chains: int  # their number, unless every tempered particle becomes a chain
    draws: int


class _Row(NamedTuple):
    most_size: int  # of the density matrix
    is_small: bool  # tempering is then quick, and gives the evidence too
    chains: int  # from the maximum
    tempered: int  # particles from the prior
    draws: int


# These are the least that keep the Monte Carlo error of the benchmarks' fits under a twentieth of the error bar.
# Draws that are too correlated are taken further apart, so their number gives only the least that a run costs.
_TABLE = (
    _Row(3, True, 128, 4000, 4000),
    _Row(4, True, 64, 400, 2000),
    _Row(8, False, 64, 256, 1024),
    _Row(256, False, 32, 256, 1024),
)
_QUBIT_CHANNEL = _TABLE[0]  # its 12 parameters are as cheap to sample as a qutrit's 8
_LIU_WEST_PARTICLES = 20_000

MANY_PARTICLES = 2000  # a user who asks for so many may want a precise evidence
_FEWEST_TEMPERED = 128  # fewer cannot measure the autocorrelations that the move is tuned on
_DRAWS_PER_PARTICLE = 8  # at most, from each tempered particle
_DRAWS_PER_CHAIN = 256  # in a large cloud, from each chain that began at the maximum
_FEWEST_CHAINS = 32  # these give the Monte Carlo error to 13%
_MOST_CHAINS = 4096  # these keep many cores busy
FEWEST_ROUNDS = 8  # draws from each chain. With fewer, chains that are stuck would look like enough independent draws


def plan_for(record: Record, prior_map: PriorMap, errors: ErrorModel, method: str, n_particles: int | None) -> Plan:
    """The table's plan, scaled to `n_particles` if that is given."""
    if method == "liu-west":
        count = n_particles or _LIU_WEST_PARTICLES
        return Plan(Start.PRIOR, count, 0, count)
    basis = record.basis
    row = _QUBIT_CHANNEL if basis.dim == 2 else next(row for row in _TABLE if basis.size <= row.most_size)
    draws = row.draws
    tempered = row.tempered
    if n_particles is not None:
        draws = n_particles
        tempered = max(min(draws, MANY_PARTICLES), draws // _DRAWS_PER_PARTICLE, _FEWEST_TEMPERED)
    multiple = max(draws // _DRAWS_PER_CHAIN // row.chains, 1)
    chains = min(multiple * row.chains, _MOST_CHAINS)
    if draws < FEWEST_ROUNDS * chains:
        chains = _FEWEST_CHAINS
    assert prior_map.factor_map is not None
    is_cheap = row.is_small and draws <= _TABLE[0].draws and not _has_ridges(record, prior_map.factor_map, errors)
    start = Start.PRIOR if is_cheap or _may_have_modes(prior_map.factor_map) else Start.MAXIMUM
    return Plan(start, tempered, chains, draws)


def _may_have_modes(factor_map: FactorMap) -> bool:
    """The likelihood has one maximum. A prior that limits the rank or the entries, or makes a guess, can add more."""
    space = factor_map.space
    return space.rank < space.basis.size or space.entries != "complex" or factor_map.damping is not None


def _has_ridges(record: Record, factor_map: FactorMap, errors: ErrorModel) -> bool:
    """Noise on the qubits, and errors of the apparatus, trade off against the state. Tempering is slow there."""
    has_noise = factor_map.decoherence is not None or factor_map.is_oscillator
    return has_noise or record.calibration is not None or bool(record.layout.unknown) or not errors.is_shot_noise
