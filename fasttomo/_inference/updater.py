"""Inference on a fixed state or channel, one setting at a time."""

from typing import Any

from fasttomo._checks import Floats, Seed, real_number, whole_number
from fasttomo._data.record import Record
from fasttomo._inference.cloud import Cloud
from fasttomo._inference.hamiltonian import Hamiltonian
from fasttomo._inference.history import History
from fasttomo._inference.liu_west import liu_west
from fasttomo._inference.online import OnlineRun, State
from fasttomo._inference.start import bytes_per_particle, checked_method, prior_cloud
from fasttomo._inference.verdict import sample_of
from fasttomo._memory import require_memory
from fasttomo._posterior.posterior import Posterior
from fasttomo.priors._prior import Prior


class Updater(OnlineRun):
    """The posterior of a running experiment.

    Most updates only reweight the particles. Now and then one resamples and moves them, which with "exact" takes
    time in proportion to the number of distinct settings so far. With "liu-west" it never grows.

    Args:
        prior: From `fasttomo.priors`.
        n_particles: The size of the cloud.
        method: "exact" or "liu-west", as for `fit`.
        resample_below: Resample when the ESS falls below this share of the particles. With 0 it only reweights.
        readout: (P(read 1 | 0), P(read 0 | 1)) for each qubit. It applies to every setting, effects included,
            whose outcomes are then the bit strings in order.

    `backend`, `threads` and `rng` are as for `fit`.

    >>> from fasttomo import priors
    >>> updater = Updater(priors.Coin(), 4000, rng=0)
    >>> updater.update("Z", {"0": 89, "1": 9})
    >>> round(updater.posterior.fidelity("0").mean, 2)
    0.9
    """

    def __init__(
        self,
        prior: Prior,
        n_particles: int,
        *,
        method: str = "exact",
        resample_below: float = 0.5,
        readout: Any = None,
        backend: str = "native",
        threads: int | None = None,
        rng: Seed = None,
    ) -> None:
        super().__init__(prior, readout, backend, threads, rng)
        count = whole_number(n_particles, "n_particles")
        self._method = checked_method(method, prior)
        self._resample_below = real_number(resample_below, "resample_below", 0, 1)
        sampler = self._method if self._resample_below else "reweight"  # which needs no latents
        require_memory(count * (bytes_per_particle(prior, sampler) + 32), f"{count:,} particles")
        self._state = State(prior_cloud(prior, count, sampler, self._kernels, self._rng), History())

    def update(self, setting: Any, counts: Any = None) -> None:
        """Take in the counts of one setting. If that fails, or is interrupted, nothing has changed.

        Args:
            setting: A basis such as "XZ", or effects (K, d, d). For a channel, a pair such as ("0+", "XZ") or
                (preparation, effects). A whole `Data` may stand for both arguments.
            counts: A dict by outcome, or K numbers in the order of the effects (00, 01, 10, 11 for a basis).
        """
        key, record = self._record_of(setting, counts)
        if record.accidentals is not None and self._method == "exact":
            raise ValueError("an exact Updater cannot merge counts with accidentals; use fit, or method='liu-west'")
        self._commit(lambda state: self._advance(state, key, record))

    def _advance(self, state: State, key: str, record: Record) -> State:
        prior, is_exact = self._prior, state.cloud.z is not None
        history = state.history.with_record(key, record, bounded=not is_exact)

        def move(cloud: Cloud, power: float, gains: Floats | None) -> tuple[Cloud, None]:
            if not is_exact:
                return liu_west(cloud, prior._space, self._kernels, self._rng), None
            earlier = state.history.records.get(key)
            target = history.merged({key: power * record.counts + (0 if earlier is None else earlier.counts)})
            assert target is not None
            assert prior._map is not None
            sampler = Hamiltonian(prior._map, target.likelihood(), cloud, self._kernels, self._rng)
            sampler.mix()
            return cloud._replace(tuning=sampler.tuning), None

        return State(self._absorb(state.cloud, record, move, self._resample_below), history, state.updates + 1)

    def _posterior_of(self, state: State) -> Posterior:
        sample = sample_of(state.cloud, self._prior._space, self._method, self._kernels)
        return Posterior(sample, self._prior, state.history.merged)

    def __repr__(self) -> str:
        return f"<Updater: {self._prior}, {self._state.cloud.size:,} particles, {self.n_updates:,} updates>"
