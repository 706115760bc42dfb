"""A filter that never resamples, and so cannot collapse: counts move the particles, by linear regression.

Its particles have equal weights. An update may leave some of them just outside the prior's space, and a later
step's truncation, or that of the posterior, brings them back.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from fasttomo._checks import Blocks, Floats
from fasttomo._data.record import Record
from fasttomo._inference.assess import FEWEST_DRAWS, assess_cloud, has_mixed
from fasttomo._inference.checks import own_generator, require_possible
from fasttomo._inference.history import History
from fasttomo._inference.run import Run
from fasttomo._inference.smc.cloud import Cloud, Tuning
from fasttomo._inference.smc.lineage import Lineage
from fasttomo._inference.smc.tempering import IMPOSSIBLE
from fasttomo._model.blocks import COORDINATES, RATE_ERROR, unstacked, without
from fasttomo._posterior.problems import Described
from fasttomo._posterior.sample import LogEvidence, Sample
from fasttomo._tracking.agreement import Agreement
from fasttomo._tracking.filter import Filter, Step
from fasttomo._tracking.motion import Motion
from fasttomo._tracking.observation import Observation
from fasttomo._tracking.rates import Rates
from fasttomo._tracking.rotation import MOST_SHEAR, Chart, Rotations
from fasttomo._tracking.smoother import smoothed
from fasttomo._tracking.state import TrackerState, Window
from fasttomo._tracking.unseen import Unseen
from fasttomo.kernels._machine import single_blas_thread

PARTICLES_A_PARAMETER = 12  # with fewer, probability correlations in the regression shrink the error bars
_MOST_BEND = 0.25  # the squared error of a pass that regresses along a curve, over that of shot noise
_FASTER = 1.5  # an update that raises a learned rate by this factor is made again
_NEGLIGIBLE = 0.25  # motion, as a share of the cloud's variance, under which an exact fit of a fixed state is better
_NO_REFIT = 1, 2, 8  # updates in a window. The first is exact already, and fits of a few settings are slow
_MOST_EARLY_COUNT = 2500  # of an outcome, in a fit of the first four updates. More would take up to a minute
_MOST_FITS = 24  # that are kept
# Truncation costs more than all the rest. It waits until diffusion has added this share of the cloud's variance,
# but for no more than so many updates.
_UNTRUNCATED = 0.16
_MOST_UNTRUNCATED = 8
_DIFFUSION_PUSH = 5  # diffusion leaves the space far more than an update as large, which also narrows the cloud
_TOO_FEW = "{:,} particles are too few to follow {:,} parameters, so the error bars may be too small. Use {:,} or more."


def _charted(motion: Motion, unseen: Unseen) -> Rotations | None:
    """The axes whose angles are regressed in place of the state, if there are any."""
    rotations = unseen.harmless(motion.rotations)
    return rotations if motion.rotation and len(rotations.axes) else None


def _rough_variance(cloud: Cloud, unseen: Unseen) -> float:
    """The total along the measured directions, from a few particles."""
    differences = cloud.x[:, cloud.some(32)] - cloud.x[:, :1]  # their mean square is twice the variance
    differences -= unseen.part(differences)
    return float(np.vdot(differences, differences)) / (2 * differences.shape[1])


@dataclass(frozen=True)
class Ensemble(Filter):
    """If rates are learned, the state's `Bank` says what they are."""

    name = "ensemble"
    fits: dict[tuple[int, int], Sample] | None = None  # by window, for passes over one and the same series

    def advance(self, state: TrackerState, seen: Observation, time: float, rng: np.random.Generator) -> TrackerState:
        with single_blas_thread():
            return super().advance(state, seen, time, rng)

    def opened(self, state: TrackerState, prior: Cloud, seen: Observation, rng: np.random.Generator) -> Step:
        window = Window(History(), state.updates, prior.log_evidence, prior.lineage.earlier_variance)
        window = window._replace(unseen=Unseen.everything(self.prior_map.space)).with_counts(seen, 0)
        if self.prior_map.factor_map is not None:
            cloud = self._fitted(prior, seen.record, window, rng)
        else:
            require_possible(seen.record, self.prior_map, prior)
            cloud = self._assimilated(prior, seen)
            if cloud.log_evidence == -math.inf:
                raise ValueError(IMPOSSIBLE)
        bank = state.bank and state.bank.restarted(cloud.x, self.motion.rotations)
        return Step(cloud, window=window, bank=bank)

    def _fitted(self, cloud: Cloud, record: Record, window: Window, rng: np.random.Generator) -> Cloud:
        """The cloud with its states from an exact fit of the window's counts."""
        own = own_generator(rng)
        key = (window.first, window.updates)
        if (fit := (self.fits or {}).get(key)) is None:
            run = Run(record, self.prior_map, "exact", None, self.kernels)
            fit = (run if run.plan.draws >= cloud.size else replace(run, n_particles=cloud.size)).with_evidence(own)
            if self.fits is not None and len(self.fits) < _MOST_FITS:
                self.fits[key] = fit
        return cloud._replace(
            blocks=cloud.blocks | {COORDINATES: fit.x[:, -cloud.size :].copy()},
            earlier_log_evidence=window.log_evidence + fit.known_evidence.value,
            lineage=Lineage(earlier_variance=window.evidence_variance + fit.known_evidence.error**2),
            tuning=Tuning(mixed=has_mixed(fit)),
        )

    def corrected(self, state: TrackerState, seen: Observation, elapsed: float, rng: np.random.Generator) -> Step:
        window = state.window.with_counts(seen, elapsed)
        bank = state.bank
        unseen = window.left_out
        is_repeat = not window.is_widening
        if self._likely_motion(state).forgets(elapsed):  # no regression spans so wide a cloud
            step = self.opened(state, self.from_the_prior(state.cloud, 0.0, rng), seen, rng)
            if bank is None or state.window.lag:
                return step
            # Twice running is no pause, but a high rate. The bank must watch on, or it could never take that back.
            return step._replace(bank=bank.observed(seen, elapsed, self.motion, step.cloud, unseen, is_repeat))
        if bank is None:
            return self._stepped(state, self.motion, seen, unseen, elapsed, rng)._replace(window=window)
        rates = bank.rates
        for _ in range(3):
            step = self._stepped(state, self.motion.at(rates), seen, unseen, elapsed, rng)
            used = rates
            later = bank.observed(seen, elapsed, self.motion, step.cloud, unseen, is_repeat)
            rates = later.rates
            if all(new <= _FASTER * old for new, old in zip(rates[:2], used[:2], strict=True)):
                break
        # The forecast is that of all the rates that were in question, and not only of those that were used.
        log_evidence = step.log_evidence + later.doubt(used) - bank.doubt(used)
        cloud = step.cloud._replace(earlier_log_evidence=state.cloud.log_evidence + log_evidence)
        return Step(cloud, log_evidence, step.forecast, window=window, bank=later)

    def _stepped(
        self,
        state: TrackerState,
        motion: Motion,
        seen: Observation,
        unseen: Unseen,
        elapsed: float,
        rng: np.random.Generator,
    ) -> Step:
        cloud = state.cloud if state.bank is None else self._renewed(state.cloud, 1 - 1 / (state.updates + 1), rng)
        forecast = self._moved(cloud, motion, elapsed, rng, self._is_truncation_due(state, motion, elapsed))
        charted = None if self._would_shear(state, seen, unseen, elapsed) else _charted(motion, unseen)
        corrected = self._assimilated(forecast, seen, charted)
        corrected = corrected._replace(blocks=self._repaired(corrected.blocks, unseen))
        return Step(corrected, corrected.log_evidence - cloud.log_evidence, forecast)

    def _repaired(self, blocks: Blocks, unseen: Unseen) -> Blocks:
        return blocks | {COORDINATES: unseen.repaired(blocks[COORDINATES], self.prior_map.space, self.kernels)}

    def _would_shear(self, state: TrackerState, seen: Observation, unseen: Unseen, elapsed: float) -> bool:
        """Whether the cloud is too wide for a `Chart`, given how sharp the counts are, and not through turning."""
        if seen.total <= MOST_SHEAR:  # no variance exceeds 1
            return False
        variance = _rough_variance(state.cloud, unseen)
        if variance**2 * seen.total <= MOST_SHEAR:
            return False
        turning = replace(self._likely_motion(state), diffusion=0.0)
        return turning.variance(state.cloud.blocks, state.window.lag + elapsed) < _NEGLIGIBLE * variance

    def _renewed(self, cloud: Cloud, kept: float, rng: np.random.Generator) -> Cloud:
        """The error of a learned rate changes with its estimate, and so forgets itself as the counts double."""
        if RATE_ERROR not in cloud.blocks:
            return cloud
        errors = kept * cloud.blocks[RATE_ERROR] + math.sqrt(1 - kept**2) * self.kernels.normal(1, cloud.size, rng)
        return cloud._replace(blocks=cloud.blocks | {RATE_ERROR: errors})

    def _is_truncation_due(self, state: TrackerState, motion: Motion, elapsed: float) -> bool:
        space = self.prior_map.space
        period = state.updates & -state.updates  # the greatest power of two that divides it
        if period >= _MOST_UNTRUNCATED or space.rank < space.basis.size:
            return True
        variance = _rough_variance(state.cloud, state.window.left_out) / len(space.free)
        return bool(math.sqrt(2 * period * elapsed) * (motion.diffusion or 0) > math.sqrt(_UNTRUNCATED * variance))

    def _moved(
        self, cloud: Cloud, motion: Motion, elapsed: float, rng: np.random.Generator, truncate: bool = False
    ) -> Cloud:
        return Cloud(motion.advance(cloud.blocks, elapsed, rng, truncate), *cloud[1:])

    def _assimilated(self, cloud: Cloud, seen: Observation, charted: Rotations | None = None) -> Cloud:
        """Each pass regresses along straight lines. So the more a turning cloud is curved, the less it takes in."""
        x = cloud.x
        others = without(cloud.blocks, COORDINATES)
        factors = seen.factors()
        log_evidence = cloud.log_evidence + seen.saturated
        variance = cloud.lineage.earlier_variance
        size = len(x)
        done = 0.0
        is_turning = charted is not None
        while done < 1 and log_evidence > -math.inf:
            exponent = 1 - done
            flat = list[Floats]()
            if charted is not None:
                chart = Chart(charted, x)
                *flat, angles = chart.flattened(x)
                bend = np.square(x[:, cloud.some(128)] - flat[0][:, cloud.some(128)]).sum(axis=0).mean()
                sharpness = bend * seen.total * self.prior_map.space.basis.inputs
                exponent = min(exponent, max(_MOST_BEND / (sharpness + 1e-300), done))
            rows = np.vstack([x, *flat, *others.values()])
            gain, noise = self.kernels.assimilate(rows, factors, exponent)
            x = chart.moved(flat[0], angles, rows[size : 2 * size] - flat[0]) if is_turning else rows[:size]
            others = unstacked(rows[size * (1 + is_turning) :].copy(), others)
            done = 1 if exponent == 1 - done else done + exponent
            log_evidence = log_evidence + gain
            variance = variance + max(noise, 0)
        blocks = self.motion.within_limits({COORDINATES: x} | others)
        return Cloud(blocks, *cloud[1:4], log_evidence, Lineage(earlier_variance=variance), cloud.tuning)

    def mended(self, step: Step, rng: np.random.Generator) -> Step | None:
        """In a first round, regression can lose what a new setting then shows. It is no jump if one state fits all."""
        window = step.window
        if not window.is_widening or self.prior_map.factor_map is None or (record := window.history.merged()) is None:
            return None
        cloud = self._fitted(step.cloud, record, window, rng)
        if Agreement.of(Observation("", record), cloud.x.mean(axis=1)).is_poor:
            return None
        return step._replace(cloud=cloud, bank=step.bank and step.bank.restarted(cloud.x, self.motion.rotations))

    def settled(self, step: Step, rng: np.random.Generator) -> Step:
        """Regression is poor while a cloud is wide, and only motion washes its errors out.

        So while the motion is negligible, the cloud is replaced by an exact fit whenever its updates have doubled.
        """
        window = step.window
        cloud = step.cloud
        if window.updates in _NO_REFIT or window.updates.bit_count() > 1 or self.prior_map.factor_map is None:
            return step
        likely = self._likely_motion(step)
        x = cloud.x - window.left_out.part(cloud.x)
        is_still = likely.variance(cloud.blocks, window.lag) < _NEGLIGIBLE * x.var(axis=1).sum()
        record = window.history.merged() if is_still else None
        if record is None or (window.updates == 4 and record.counts.max() > _MOST_EARLY_COUNT):
            return step._replace(cloud=cloud._replace(tuning=Tuning(mixed=cloud.tuning.mixed or not is_still)))
        cloud = self._renewed(self._fitted(cloud, record, window, rng), 0, rng)
        return step._replace(cloud=self._moved(cloud, self._motion_of(step), window.lag, rng, truncate=True))

    def _likely_motion(self, holder: Step | TrackerState) -> Motion:
        return self.motion if holder.bank is None else self.motion.at(holder.bank.medians)

    def _motion_of(self, holder: Step | TrackerState) -> Motion:
        return self.motion if holder.bank is None else self.motion.at(holder.bank.rates)

    def smoothed(self, state: TrackerState, elapsed: float, forecast: Blocks, later: Blocks, unseen: Unseen) -> Blocks:
        """A state's particles given all counts, from the forecast and the smoothed particles of the next time.

        The smoother undoes the motion. But truncation also repairs what updates did, which must not be undone. That
        part is all of it for a fixed source, and fades once diffusion renews the cloud faster than counts shrink it.
        """
        blocks = state.cloud.blocks
        x = state.cloud.x
        space = self.prior_map.space
        if space.rank < space.basis.size:  # the forecast has no width off the space, so nothing may lie there
            blocks, later = (each | {COORDINATES: self.truncated(each[COORDINATES])} for each in (blocks, later))
        elif self._is_truncation_due(state, self.motion, elapsed):
            width = self.motion.rotations.variance_across(x) if self.motion.rotation else x.var(axis=1).sum()
            shrinking = width / state.window.updates
            diffusing = self.motion.at(Rates(self.motion.diffusion or 0, 0, 0)).variance(blocks, elapsed)
            share = (shrinking / (math.hypot(shrinking, _DIFFUSION_PUSH * diffusing) + 1e-300)) ** 2
            blocks = blocks | {COORDINATES: x + share * (self.truncated(x) - x)}
        return self._repaired(smoothed(_charted(self.motion, unseen), blocks, forecast, later), unseen)

    def kept_forecast(self, step: Step) -> Blocks | None:
        return None if step.forecast is None else step.forecast.blocks

    def predicted(self, state: TrackerState, elapsed: float, rng: np.random.Generator) -> TrackerState:
        return replace(state, cloud=self._moved(state.cloud, self._motion_of(state), elapsed, rng))

    def particles(self, state: TrackerState) -> Sample:
        cloud = state.cloud
        free = len(self.prior_map.space.free)
        problems = (*(state.bank.problems if state.bank else ()), *assess_cloud(cloud, "tracker"))
        if FEWEST_DRAWS <= cloud.size < PARTICLES_A_PARAMETER * free and state.updates > 1:
            problems += (Described(_TOO_FEW.format(cloud.size, free, PARTICLES_A_PARAMETER * free)),)
        blocks = cloud.blocks | {COORDINATES: self.truncated(cloud.x)}
        evidence = LogEvidence(cloud.log_evidence, math.sqrt(cloud.lineage.earlier_variance))
        return Sample(blocks, cloud.weighting(self.kernels), evidence, "tracker", problems)

    def truncated(self, x: Floats) -> Floats:
        """A copy of particles, within the prior's space."""
        x = x.copy()
        self.kernels.project(self.prior_map.space, x)
        return x
