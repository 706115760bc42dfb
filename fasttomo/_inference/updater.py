"""Inference on a fixed state or channel, one setting at a time."""

from fasttomo._archive.migrations import Tree
from fasttomo._checks import Seed, real_number, whole_number
from fasttomo._data.data import Data
from fasttomo._data.record import Record
from fasttomo._inference.history import History
from fasttomo._inference.moves.hamiltonian import Hamiltonian
from fasttomo._inference.moves.liu_west import LiuWest
from fasttomo._inference.online import OnlineRun, State
from fasttomo._inference.smc.cloud import Cloud
from fasttomo._inference.smc.loop import Loop
from fasttomo._inference.smc.move import Move
from fasttomo._inference.start import bytes_per_particle, checked_method
from fasttomo._inference.verdict import sample_of
from fasttomo._memory import require_memory
from fasttomo._model.model import Model, draw_states
from fasttomo._posterior.posterior import Posterior
from fasttomo._posterior.result import Result
from fasttomo._types import Counts, Readout, Setting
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
        readout: Readout | None = None,
        backend: str = "native",
        threads: int | None = None,
        rng: Seed = None,
    ) -> None:
        super().__init__(prior, readout, backend, threads, rng)
        count = whole_number(n_particles, "n_particles")
        self._set_up(method, resample_below)
        size = bytes_per_particle(self._law, with_latents=self._moves_exactly) + 32
        require_memory(count * size, f"{count:,} particles")
        blocks = draw_states(self._law, count, self._kernels, self._rng, with_latents=self._moves_exactly)
        self._state = State(Cloud.uniform(blocks), History())

    def _set_up(self, method: str, resample_below: float) -> None:
        self._method = checked_method(method, self._law)
        share = real_number(resample_below, "resample_below", 0, 1)
        self._moves_exactly = self._method == "exact" and share > 0
        move: Move = (Hamiltonian if self._moves_exactly else LiuWest)(self._kernels, self._rng)
        self._loop = Loop(move, self._kernels, self._rng, share)

    def update(self, setting: Setting | Data, counts: Counts | None = None) -> None:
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
        history = state.history.with_record(key, record, bounded=not self._moves_exactly)

        def with_past(exponent: float) -> Model:
            """Given the parameters, log L is linear in the counts. So all share one pass over the distinct settings."""
            earlier = state.history.records.get(key)
            merged = history.merged({key: exponent * record.counts + (0 if earlier is None else earlier.counts)})
            assert merged is not None
            return Model.of(self._law, merged)

        return State(self._absorb(state.cloud, record, self._loop, with_past), history, state.updates + 1)

    def _posterior_of(self, state: State) -> Posterior:
        sample = sample_of(state.cloud, self._law.space, self._method, self._kernels)
        return Posterior(Result(sample, self._law, state.history.merged))

    def _tree(self) -> Tree:
        return {
            "kind": "updater",
            **super()._tree(),
            "method": self._method,
            "resample_below": self._loop.resample_below,
        }

    def _resume(self, tree: Tree) -> None:
        super()._resume(tree)
        self._set_up(tree["method"], tree["resample_below"])

    def __repr__(self) -> str:
        return f"<Updater: {self._law.prior}, {self._state.cloud.size:,} particles, {self.n_updates:,} updates>"
