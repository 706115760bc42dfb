"""An ensemble filter: counts move the particles by linear regression. It never resamples, and so cannot collapse.

Its particles have equal weights. An update may leave some of them just outside the prior's space. They are brought
back by the truncation of a later update, or by that of the posterior.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from fasttomo._checks import Blocks
from fasttomo._data.record import Record
from fasttomo._inference.assess import FEWEST_DRAWS, assess_cloud, has_mixed
from fasttomo._inference.checks import own_generator, require_possible
from fasttomo._inference.history import History
from fasttomo._inference.run import Run
from fasttomo._inference.smc.cloud import Cloud, Lineage, Tuning
from fasttomo._inference.smc.tempering import IMPOSSIBLE
from fasttomo._messages import option
from fasttomo._model.blocks import COORDINATES, RATE_ERROR, unstacked, without
from fasttomo._posterior.problems import Described, Problem
from fasttomo._posterior.sample import LogEvidence, Sample
from fasttomo._tracking.diagnostics import GoodnessOfFit
from fasttomo._tracking.filter import Filter, UpdateResult
from fasttomo._tracking.motion import Motion
from fasttomo._tracking.observation import Observation
from fasttomo._tracking.rate_grid import RateGrid
from fasttomo._tracking.rotation import MOST_SHEAR, PolarCoordinates, Rotations
from fasttomo._tracking.state import TrackerState, Window
from fasttomo._tracking.unmeasured import UnmeasuredDirections
from fasttomo.kernels._machine import single_blas_thread

PARTICLES_PER_PARAMETER = 12  # with fewer, spurious correlations in the regression shrink the error bars
_MOST_CURVATURE_ERROR = 0.25  # the squared error of one regression along a curve, over that of shot noise
_MOST_RATE_GROWTH = 1.5  # an update that raises a learned rate by more than this factor is made again
_MOST_ATTEMPTS = 3  # at such an update
_NEGLIGIBLE_MOTION = 0.25  # as a share of the cloud's variance. Below it, an exact fit of a fixed state is better
_NO_REFIT = 1, 2, 8  # numbers of updates in a window. The first is exact already, and fits of a few settings are slow
_MOST_EARLY_COUNT = 2500  # of an outcome, in a fit of the first four updates. More would take up to a minute
_MOST_CACHED_FITS = 24
# Truncation costs more than all the rest of an update, so it is put off.
_TRUNCATION_THRESHOLD = 0.16  # it is due once diffusion has added this share of the cloud's variance
_LONGEST_TRUNCATION_PERIOD = 8  # in updates


def polar_axes(motion: Motion, unmeasured: UnmeasuredDirections) -> Rotations | None:
    """The rotations whose angles are regressed in place of the state itself, if there are any."""
    rotations = unmeasured.preserving(motion.rotations)
    return rotations if motion.rotation and len(rotations.axes) else None


def _rough_variance(cloud: Cloud, unmeasured: UnmeasuredDirections) -> float:
    """The total variance along the measured directions, from a few particles."""
    differences = cloud.x[:, cloud.subsample(32)] - cloud.x[:, :1]  # their mean square is twice the variance
    differences -= unmeasured.component(differences)
    return float(np.vdot(differences, differences)) / (2 * differences.shape[1])


@dataclass(frozen=True)
class Ensemble(Filter):
    """If rates are learned, the state's `RateGrid` says what they are."""

    name = "ensemble"
    fits: dict[tuple[int, int], Sample] | None = None  # a cache by window, for several passes over one series

    def advance(
        self, state: TrackerState, observation: Observation, time: float, rng: np.random.Generator
    ) -> TrackerState:
        with single_blas_thread():
            return super().advance(state, observation, time, rng)

    def update_from_prior(
        self, state: TrackerState, prior: Cloud, observation: Observation, rng: np.random.Generator
    ) -> UpdateResult:
        window = Window(
            History(),
            first=state.updates,
            log_evidence=prior.log_evidence,
            evidence_variance=prior.lineage.earlier_variance,
            not_yet_measured=UnmeasuredDirections.all_of(self.prior_map.space),
        ).with_counts(observation, 0)
        if self.prior_map.factor_map is not None:
            cloud = self._fitted(prior, observation.record, window, rng)
        else:
            require_possible(observation.record, self.prior_map, prior)
            cloud = self._assimilated(prior, observation)
            if cloud.log_evidence == -math.inf:
                raise ValueError(IMPOSSIBLE)
        return UpdateResult(cloud, window=window, rate_grid=self._restarted(state.rate_grid, cloud))

    def _restarted(self, grid: RateGrid | None, cloud: Cloud) -> RateGrid | None:
        return None if grid is None else grid.restarted(cloud.x, self.motion.rotations)

    def _fitted(self, cloud: Cloud, record: Record, window: Window, rng: np.random.Generator) -> Cloud:
        """The cloud with its states from an exact fit of the window's counts."""
        fit_rng = own_generator(rng)  # even if the fit is cached, so that the later draws are the same
        cache = {} if self.fits is None else self.fits
        key = (window.first, window.updates)
        fit = cache.get(key)
        if fit is None:
            run = Run(record, self.prior_map, "exact", None, self.kernels)
            if run.plan.draws < cloud.size:
                run = replace(run, n_particles=cloud.size)
            fit = run.with_evidence(fit_rng)
            if len(cache) < _MOST_CACHED_FITS:
                cache[key] = fit
        return cloud._replace(
            blocks=cloud.blocks | {COORDINATES: fit.x[:, -cloud.size :].copy()},
            earlier_log_evidence=window.log_evidence + fit.known_evidence.value,
            lineage=Lineage(earlier_variance=window.evidence_variance + fit.known_evidence.error**2),
            tuning=Tuning(mixed=has_mixed(fit)),
        )

    def update(
        self, state: TrackerState, observation: Observation, elapsed: float, rng: np.random.Generator
    ) -> UpdateResult:
        window = state.window.with_counts(observation, elapsed)
        unmeasured = window.unmeasured
        grid = state.rate_grid

        def grid_after(result: UpdateResult) -> RateGrid:
            assert grid is not None
            is_repeat = not window.has_new_direction
            return grid.updated(observation, elapsed, self.motion, result.cloud, unmeasured, is_repeat)

        if self._median_motion(grid).crosses_the_space(elapsed):  # so wide a cloud is beyond any linear regression
            result = self.update_from_prior(state, self.reset_to_prior(state.cloud, 0.0, rng), observation, rng)
            if grid is None or state.window.lag:
                return result
            # Two resets in a row mean a high rate, and not a pause. The grid must go on, or that rate could never fall.
            return result._replace(rate_grid=grid_after(result))
        if grid is None:
            return self._update_with(self.motion, state, observation, unmeasured, elapsed, rng)._replace(window=window)
        rates = grid.rates
        for _ in range(_MOST_ATTEMPTS):
            used = rates
            result = self._update_with(self.motion.at(used), state, observation, unmeasured, elapsed, rng)
            new_grid = grid_after(result)
            rates = new_grid.rates
            if (
                rates.diffusion <= _MOST_RATE_GROWTH * used.diffusion
                and rates.rotation <= _MOST_RATE_GROWTH * used.rotation
            ):
                break
        # The evidence must average over all the possible rates, and not only those that were used.
        log_evidence = result.log_evidence + new_grid.log_occam_factor(used) - grid.log_occam_factor(used)
        cloud = result.cloud._replace(earlier_log_evidence=state.cloud.log_evidence + log_evidence)
        return UpdateResult(cloud, log_evidence, result.forecast, window=window, rate_grid=new_grid)

    def _update_with(
        self,
        motion: Motion,
        state: TrackerState,
        observation: Observation,
        unmeasured: UnmeasuredDirections,
        elapsed: float,
        rng: np.random.Generator,
    ) -> UpdateResult:
        """The forecast and the correction, at known rates."""
        cloud = state.cloud
        if state.rate_grid is not None:
            cloud = self._with_new_rate_errors(cloud, 1 - 1 / (state.updates + 1), rng)
        forecast = self._moved(cloud, motion, elapsed, rng, self.is_truncation_due(state, motion, elapsed))
        is_too_wide = self._is_too_wide_for_polar(state, observation, unmeasured, elapsed)
        corrected = self._assimilated(forecast, observation, None if is_too_wide else polar_axes(motion, unmeasured))
        corrected = corrected.with_blocks(self.moved_towards_space(corrected.blocks, unmeasured))
        return UpdateResult(corrected, corrected.log_evidence - cloud.log_evidence, forecast)

    def moved_towards_space(self, blocks: Blocks, unmeasured: UnmeasuredDirections) -> Blocks:
        """These particles, brought close to the prior's space along the unmeasured directions."""
        x = unmeasured.moved_towards_space(blocks[COORDINATES], self.prior_map.space, self.kernels)
        return blocks | {COORDINATES: x}

    def _is_too_wide_for_polar(
        self, state: TrackerState, observation: Observation, unmeasured: UnmeasuredDirections, elapsed: float
    ) -> bool:
        """Whether `PolarCoordinates` would distort the cloud by more than counts this high allow.

        A width that comes from rotation does no harm, since those coordinates are made for it.
        """
        if observation.total <= MOST_SHEAR:  # no variance exceeds 1
            return False
        variance = _rough_variance(state.cloud, unmeasured)
        if variance**2 * observation.total <= MOST_SHEAR:
            return False
        without_diffusion = replace(self._median_motion(state.rate_grid), diffusion=0.0)
        from_rotation = without_diffusion.variance(state.cloud.blocks, state.window.lag + elapsed)
        return from_rotation < _NEGLIGIBLE_MOTION * variance

    def _with_new_rate_errors(self, cloud: Cloud, correlation: float, rng: np.random.Generator) -> Cloud:
        """Each particle's error in a learned diffusion rate, drawn again with this correlation to its old value.

        The error changes with the estimate, so it should lose its correlation each time that the counts double.
        """
        if RATE_ERROR not in cloud.blocks:
            return cloud
        noise = self.kernels.normal(1, cloud.size, rng)
        errors = correlation * cloud.blocks[RATE_ERROR] + math.sqrt(1 - correlation**2) * noise
        return cloud.with_blocks(cloud.blocks | {RATE_ERROR: errors})

    def is_truncation_due(self, state: TrackerState, motion: Motion, elapsed: float) -> bool:
        """Whether the update that follows this state truncates the particles."""
        space = self.prior_map.space
        period = state.updates & -state.updates  # the greatest power of two that divides it
        if period >= _LONGEST_TRUNCATION_PERIOD or space.rank < space.basis.size:
            return True
        variance = _rough_variance(state.cloud, state.window.unmeasured) / len(space.free)
        diffused = math.sqrt(2 * period * elapsed) * (motion.diffusion or 0)
        return bool(diffused > math.sqrt(_TRUNCATION_THRESHOLD * variance))

    def _moved(
        self, cloud: Cloud, motion: Motion, elapsed: float, rng: np.random.Generator, truncate: bool = False
    ) -> Cloud:
        return cloud.with_blocks(motion.advance(cloud.blocks, elapsed, rng, truncate))

    def _assimilated(self, cloud: Cloud, observation: Observation, rotations: Rotations | None = None) -> Cloud:
        """The cloud after regression on the counts, in `PolarCoordinates` if there are `rotations`.

        Regression follows straight lines. So the more a rotating cloud is curved, the smaller the power of the
        likelihood that one regression applies.
        """
        x = cloud.x
        size = len(x)
        others = without(cloud.blocks, COORDINATES)
        factors = observation.factors()
        log_evidence = cloud.log_evidence + observation.saturated_log_likelihood
        evidence_variance = cloud.lineage.earlier_variance
        applied = 0.0  # the power of the likelihood so far
        while applied < 1 and log_evidence > -math.inf:
            exponent = 1 - applied
            if rotations is None:
                rows = np.vstack([x, *others.values()])
                gain, variance = self.kernels.assimilate(rows, factors, exponent)
                x = rows[:size]
                other_rows = rows[size:]
            else:
                polar = PolarCoordinates(rotations, x)
                flat, angles = polar.flattened(x)
                probed = cloud.subsample(128)
                squared_gap = np.square(x[:, probed] - flat[:, probed]).sum(axis=0).mean()
                curvature_error = squared_gap * observation.total * self.prior_map.space.basis.inputs
                exponent = min(exponent, max(_MOST_CURVATURE_ERROR / (curvature_error + 1e-300), applied))
                rows = np.vstack([x, flat, *others.values()])
                gain, variance = self.kernels.assimilate(rows, factors, exponent)
                x = polar.moved(flat, angles, rows[size : 2 * size] - flat)
                other_rows = rows[2 * size :]
            others = unstacked(other_rows.copy(), others)
            applied = 1 if exponent == 1 - applied else applied + exponent
            log_evidence += gain
            evidence_variance += max(variance, 0)
        blocks = self.motion.within_limits({COORDINATES: x} | others)
        lineage = Lineage(earlier_variance=evidence_variance)
        return Cloud(blocks, cloud.log_weights, cloud.log_total, cloud.ess, log_evidence, lineage, cloud.tuning)

    def refit_without_jump(self, result: UpdateResult, rng: np.random.Generator) -> UpdateResult | None:
        """An exact fit of the window, if a new setting was improbable but one state fits all the counts.

        In the first round of settings, regression can move the cloud away from what a new setting then shows.
        """
        window = result.window
        if not window.has_new_direction or self.prior_map.factor_map is None:
            return None
        record = window.history.merged()
        if record is None:
            return None
        cloud = self._fitted(result.cloud, record, window, rng)
        if GoodnessOfFit.of(Observation("", record), cloud.x.mean(axis=1)).is_poor:
            return None
        return result._replace(cloud=cloud, rate_grid=self._restarted(result.rate_grid, cloud))

    def finish_update(self, result: UpdateResult, rng: np.random.Generator) -> UpdateResult:
        """While the motion is negligible, replace the cloud by an exact fit each time that its updates have doubled.

        Regression is inaccurate while a cloud is wide, and only motion would make the cloud forget those errors.
        """
        window = result.window
        cloud = result.cloud
        is_power_of_two = window.updates.bit_count() <= 1
        if not is_power_of_two or window.updates in _NO_REFIT or self.prior_map.factor_map is None:
            return result
        measured = cloud.x - window.unmeasured.component(cloud.x)
        from_motion = self._median_motion(result.rate_grid).variance(cloud.blocks, window.lag)
        is_still = from_motion < _NEGLIGIBLE_MOTION * measured.var(axis=1).sum()
        record = window.history.merged() if is_still else None
        if record is None or (window.updates == 4 and record.counts.max() > _MOST_EARLY_COUNT):
            tuning = Tuning(mixed=cloud.tuning.mixed or not is_still)
            return result._replace(cloud=cloud._replace(tuning=tuning))
        cloud = self._fitted(cloud, record, window, rng)
        cloud = self._with_new_rate_errors(cloud, 0, rng)
        cloud = self._moved(cloud, self._mean_motion(result.rate_grid), window.lag, rng, truncate=True)
        return result._replace(cloud=cloud)

    def _median_motion(self, grid: RateGrid | None) -> Motion:
        return self.motion if grid is None else self.motion.at(grid.medians)

    def _mean_motion(self, grid: RateGrid | None) -> Motion:
        return self.motion if grid is None else self.motion.at(grid.rates)

    def forecast_for_smoother(self, result: UpdateResult) -> Blocks | None:
        return None if result.forecast is None else result.forecast.blocks

    def predict(self, state: TrackerState, elapsed: float, rng: np.random.Generator) -> TrackerState:
        return replace(state, cloud=self._moved(state.cloud, self._mean_motion(state.rate_grid), elapsed, rng))

    def particles(self, state: TrackerState) -> Sample:
        cloud = state.cloud
        n_free = len(self.prior_map.space.free)
        problems = () if state.rate_grid is None else state.rate_grid.problems
        problems += assess_cloud(cloud, "tracker")
        if FEWEST_DRAWS <= cloud.size < PARTICLES_PER_PARAMETER * n_free and state.updates > 1:
            problems += (_too_few_particles(cloud.size, n_free),)
        evidence = LogEvidence(cloud.log_evidence, math.sqrt(cloud.lineage.earlier_variance))
        return Sample(self.truncated(cloud.blocks), cloud.weighting(self.kernels), evidence, "tracker", problems)

    def truncated(self, blocks: Blocks) -> Blocks:
        """These particles, truncated to the prior's space."""
        x = blocks[COORDINATES].copy()
        self.kernels.project(self.prior_map.space, x)
        return blocks | {COORDINATES: x}


def _too_few_particles(count: int, n_free: int) -> Problem:
    return Described(
        f"{count:,} particles are too few to follow {n_free:,} parameters, so the error bars may be too small. "
        "Set " + option("n_particles") + f" to {PARTICLES_PER_PARAMETER * n_free:,} or more."
    )
