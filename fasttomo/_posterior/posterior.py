"""The result of a fit."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from fasttomo._archive.container import write_archive
from fasttomo._checks import Complexes, Floats, TomographyWarning, complex_array, read_only, real_array, whole_number
from fasttomo._memory import require_memory
from fasttomo._model.blocks import COORDINATES
from fasttomo._model.systematics import declared_errors
from fasttomo._operators import measures
from fasttomo._operators.diamond import diamond_distances
from fasttomo._operators.matrices import as_observable, as_point
from fasttomo._posterior.chsh import Chsh, chsh_of
from fasttomo._posterior.comparison import BayesFactor, require_same_data, require_same_errors, require_same_pooling
from fasttomo._posterior.diagnostics import Diagnostics, all_warnings, diagnose
from fasttomo._posterior.estimate import Estimate, Expectation, Probability
from fasttomo._posterior.faults import ModelCheck, check_model
from fasttomo._posterior.formatting import Rows, html_report, ket_labels, matrix_rows, text_report, with_error
from fasttomo._posterior.methods import methods_paragraph
from fasttomo._posterior.mixups import mixup_hint
from fasttomo._posterior.oscillator import populations, rotated_fidelity, wigner_negativities, wigner_values
from fasttomo._posterior.phases import PhasedFidelity, phased_fidelity
from fasttomo._posterior.regions import Components, Frame, Region, credible_region
from fasttomo._posterior.result import Result
from fasttomo._posterior.unmeasured import Unmeasured, prior_warning
from fasttomo._types import OperatorLike, PathLike, Statement, TargetLike
from fasttomo.priors._marginal import Marginal, checked_parts
from fasttomo.priors._prior import Prior, prior_map_of

LARGEST_PRINTED = 8  # rows of a matrix that fit a terminal


class Posterior:
    """A posterior over states, or over channels held as Choi states, as N weighted particles.

    It comes from `fit`, `load`, an `Updater` or a `Tracker`, and never changes.

    An estimate raises a `TomographyWarning` if most of its variance lies in directions that no setting measures.
    """

    def __init__(self, _result: Result) -> None:
        self._result = _result
        self._sample = _result.sample
        self._basis = _result.basis
        self._x = _result.x
        self._estimate = _result.estimate

    @property
    def prior(self) -> Prior:
        """The prior that it was drawn under."""
        return self._result.prior_map.prior

    @property
    def dim(self) -> int:
        """The dimension d of the system, for a channel too."""
        return self._basis.dim

    @property
    def is_channel(self) -> bool:
        """Whether the particles are Choi states, of size D = d²."""
        return self._basis.is_channel

    @property
    def basis(self) -> Complexes:
        """The orthonormal Hermitian basis of `covariance`, (D², D, D)."""
        return self._basis.elements

    @property
    def basis_labels(self) -> tuple[str, ...]:
        """A name for each element of `basis`, such as "XZ". For a channel the input's letters come first."""
        return self._basis.labels

    @property
    def weights(self) -> Floats:
        """The particles' weights, (N,). They sum to 1."""
        return read_only(self._sample.weighting.weights)

    @cached_property
    def states(self) -> Complexes:
        """The particles, (N, D, D)."""
        return read_only(self._basis.matrices(self._x))

    @cached_property
    def mean(self) -> Complexes:
        """The Bayesian mean estimate, (D, D): the paper's Eq. (5)."""
        return read_only(self._basis.matrices(self._result.centre))

    @property
    def covariance(self) -> Floats:
        """The covariance of the coordinates in `basis`, (D², D²): the paper's Eq. (9)."""
        return self._result.covariance

    @property
    def log_evidence(self) -> float:
        """log ∫ L dπ (the paper's Eq. 4), without multinomial coefficients. Only differences on one data set matter.

        All but the smallest fits compute it on first use, which can take ten or more times as long as the fit.
        """
        return self._result.evidence[0]

    @property
    def log_evidence_error(self) -> float:
        """The Monte Carlo standard error of `log_evidence`."""
        return self._result.evidence[1]

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """Whether the sampler converged and the model fits, with warnings in plain words."""
        return diagnose(self._result, self._warnings)

    @cached_property
    def _warnings(self) -> list[str]:
        return all_warnings(self._result, self._model_check)

    @cached_property
    def _model_check(self) -> ModelCheck:
        return check_model(self._result)

    @property
    def systematics(self) -> dict[str, Estimate]:
        """The errors of the apparatus that were sampled with the state. Under shot noise alone there are none.

        A learned size has its argument's name, such as "angles". Single errors are named by qubit and direction:
        "tilt[0,H,polar]" and "tilt[0,H,azimuth]" in radians, "preparation_tilt[0,+,polar]", "efficiency[0,H]" as a
        logarithm, and "readout[0,1|0]", the probability of reading 1 for 0. Of a signal there are "offset", the
        logarithms "contrast" and "scale", and "noise", the standard deviation of values that came without errors.
        """
        return dict(self._result.systematics)

    def _warn_if_unmeasured(
        self, name: str, quantity: Callable[[Complexes], Floats], stacklevel: int = 3, is_whole: bool = False
    ) -> None:
        unmeasured = self._result.unmeasured
        if unmeasured is not None and unmeasured.dominates(quantity, self._sample, self._basis, is_whole):
            warnings.warn(prior_warning(name), TomographyWarning, stacklevel=stacklevel)

    def _over_states(self, name: str, quantity: Callable[[Complexes], Floats]) -> Estimate:
        self._warn_if_unmeasured(name, quantity, stacklevel=4)
        return self._estimate(self._result.over_states(quantity))

    def estimate(self, f: Callable[[Complexes], ArrayLike]) -> Estimate:
        """The posterior of any real quantity. `f` maps states (N, D, D) to (N,) or (N, ...).

        If `f` optimises something in each state, such as a measurement or a phase, it fits that state's own noise, and
        the result is biased. Optimise on `mean`, and let `f` evaluate that one choice, as `chsh` does.
        """
        if not callable(f):
            raise ValueError(f"f must be a function of the states (N, D, D), got {f!r:.60}")
        values = np.asarray(f(self.states))
        if values.dtype.kind == "c":
            if np.abs(values.imag).max(initial=0) > 1e-9 * max(np.abs(values).max(initial=0), 1):
                raise ValueError("f must return real numbers, got complex ones; estimate .real and .imag apart")
            values = values.real
        values = real_array(values, "the values of f")
        if values.shape[:1] != self.weights.shape or not values.size:
            raise ValueError(
                f"f must return one value or array for each of {len(self.weights)} states, got {values.shape}"
            )
        self._warn_if_unmeasured("estimate", _tolerant(f))
        return self._estimate(values.copy())

    def fidelity(self, target: TargetLike) -> Estimate:
        """The squared fidelity with a target. For a channel it is the process fidelity.

        The target is a name such as "phi+", "0+R" or "cnot", a ket or a density matrix, or for a channel a unitary
        or a Choi matrix. QuTiP and Qiskit objects will do. For an oscillator it may have another cutoff, or be the
        number of a Fock state.

        A `TomographyWarning` is raised if the target fits far better with the qubits reversed, or conjugated.
        """
        return self._estimate(self._fidelities(target))

    def _fidelities(self, target: TargetLike) -> Floats:
        point = as_point(target, self._basis, "target")
        root = measures.factor(point)
        if hint := mixup_hint(self.mean, root, self._basis):
            warnings.warn(hint, TomographyWarning, stacklevel=3)
        fidelities = partial(measures.fidelities, root=root)
        self._warn_if_unmeasured("fidelity", fidelities, stacklevel=4)
        if root.shape[1] == 1:
            return np.clip(self._result.traces(point), 0, 1)
        return self._result.over_states(fidelities)

    def fidelity_up_to_phases(self, target: TargetLike) -> PhasedFidelity:
        """The `fidelity` with a pure state or a gate that is followed by the best Z rotations, and their `phases`.

        The rotations are chosen once, for the posterior mean. The phases' error bars say how well they are known.
        An oscillator has one phase φ, for the rotation exp(iφn) of phase space.
        """
        is_oscillator = self._basis.is_oscillator
        self._result.require(
            bool(self._basis.qubits) or is_oscillator, "fidelity_up_to_phases", "qubits or an oscillator"
        )
        values, vectors = np.linalg.eigh(as_point(target, self._basis, "target"))
        if values[-1] < values.sum() - 1e-5:
            raise ValueError(f"target must be a pure state or a unitary gate, got one of purity {values @ values:.5g}")
        if is_oscillator:  # its target may reach beyond the cutoff
            found, turned = rotated_fidelity(self._result, vectors[:, -1] * math.sqrt(values[-1]))
        else:
            found, turned = phased_fidelity(self._result, vectors[:, -1])
        self._warn_if_unmeasured("fidelity", partial(measures.expectations, observable=turned))
        return found

    def purity(self) -> Estimate:
        """Tr ρ². For a channel, that of its Choi state."""
        self._warn_if_unmeasured("purity", measures.purities)
        return self._result.purity

    def trace_distance(self, target: TargetLike) -> Estimate:
        """½ Tr |ρ − target|, for any target that `fidelity` takes. For a channel, that between the Choi states."""
        point = as_point(target, self._basis, "target")
        beyond = 1 - np.trace(point).real
        if beyond > 1e-6:
            raise ValueError(f"{beyond:.2g} of the target lies beyond the cutoff; fit with more levels, or truncate it")
        return self._over_states("trace distance", lambda states: measures.trace_distances(states, point))

    @cached_property
    def _spectra(self) -> Floats:
        return self._result.over_states(measures.spectra)

    def eigenvalues(self) -> Estimate:
        """The D eigenvalues, largest first. For a channel, those of its Choi state."""
        self._warn_if_unmeasured("spectrum", measures.spectra)
        return self._estimate(self._spectra)

    def entropy(self) -> Estimate:
        """The von Neumann entropy −Tr ρ log₂ ρ, in bits. For a channel, that of its Choi state."""
        self._warn_if_unmeasured("entropy", lambda states: measures.entropies(measures.spectra(states)))
        return self._estimate(measures.entropies(self._spectra))

    def expectation(self, observable: str | OperatorLike) -> Expectation:
        """Tr(Xρ), for a Pauli label such as "XZ" or a Hermitian matrix. For a channel, ρ is the Choi state.

        The result also has `total_variance`, and `state_variance`, the part that comes from not knowing ρ.
        """
        self._result.require(not (self._basis.is_oscillator and isinstance(observable, str)), "a Pauli label", "qubits")
        matrix = as_observable(observable, self._basis.size)
        mean_square = float(np.vdot(matrix, matrix @ self.mean).real)
        self._warn_if_unmeasured("expectation value", partial(measures.expectations, observable=matrix))
        return Expectation(self._result.traces(matrix), self._sample.weighting, mean_square)

    def probability(self, statement: Statement) -> Probability:
        """The probability of a statement: a function from states (N, D, D) to N booleans, or those booleans.

        For example, `posterior.probability(posterior.fidelity("phi+").samples > 0.9)`.
        """
        holds = np.asarray(statement(self.states) if callable(statement) else statement)
        if holds.dtype != bool or holds.shape != self.weights.shape:
            raise ValueError(
                f"statement must give True or False for each of {len(self.weights)} states, "
                f"got {holds.dtype} of shape {holds.shape}"
            )
        if callable(statement):
            self._warn_if_unmeasured("probability", _tolerant(statement))
        return Probability(holds.astype(float), self._sample.weighting)

    def wigner(self, alphas: ArrayLike) -> Estimate:
        """The Wigner function at complex α, in their shape. ∫W d²α = 1, and the vacuum has W(0) = 2/π."""
        self._require_levels("wigner")
        points = complex_array(alphas, "alphas")
        require_memory(24 * points.size * len(self.weights), f"the Wigner function at {points.size:,} points")
        values = self._result.over_states(partial(wigner_values, alphas=points.ravel()))
        some = points.ravel()[:: 1 + points.size // 256]
        self._warn_if_unmeasured("Wigner function", partial(wigner_values, alphas=some), is_whole=True)
        return self._estimate(values.reshape(-1, *points.shape))

    def photon_number(self) -> Estimate:
        """The mean number of photons, or of phonons."""
        self._require_levels("photon_number")
        return self._over_states("photon number", lambda states: populations(states) @ np.arange(self.dim))

    def populations(self) -> Estimate:
        """The probability of each Fock level, or for other systems the diagonal of the density matrix."""
        self._result.require(not self.is_channel, "populations", "a state")
        self._warn_if_unmeasured("distribution of populations", populations, is_whole=True)
        return self._estimate(self._result.over_states(populations))

    def wigner_negativity(self) -> Estimate:
        """∫|W| d²α − 1, as Kenfack and Życzkowski define it: twice the volume below zero. One photon has 0.426."""
        self._require_levels("wigner_negativity")
        return self._over_states("Wigner negativity", wigner_negativities)

    def _require_levels(self, question: str) -> None:
        """Any state's rows may be Fock levels, whatever its prior."""
        self._result.require(not self.is_channel, question, "the state of an oscillator")

    def concurrence(self) -> Estimate:
        """Wootters's concurrence of two qubits. For a pair among more, take the `marginal` first."""
        self._result.require(self._basis.qubits == 2 and not self.is_channel, "concurrence", "a state of two qubits")
        return self._over_states("concurrence", measures.concurrences)

    def negativity(self, subsystem: int | Sequence[int] = 0, *, dims: Sequence[int] | None = None) -> Estimate:
        """(‖ρ^Γ‖₁ − 1) / 2 between a subsystem, given as for `marginal`, and the rest. It is ½ for a Bell state."""
        self._result.require(self.dim > 3 and not self.is_channel, "negativity", "a state of two or more parts")
        sites, sizes = checked_parts(subsystem, dims, self._basis)
        if len(sites) == len(sizes):
            raise ValueError(
                f"subsystem must leave out at least one part of the system, which has {len(sizes)}, got {sites}"
            )
        return self._over_states("negativity", lambda states: measures.negativities(states, sizes, sites))

    def chsh(self) -> Chsh:
        """The CHSH `value` of two qubits, at the `settings` that are best for the posterior mean.

        Among settings that the data cannot tell apart, it takes those nearest the x-z plane, and not the luckiest.
        """
        self._result.require(self._basis.qubits == 2 and not self.is_channel, "chsh", "a state of two qubits")
        found, observable = chsh_of(self._result)
        self._warn_if_unmeasured("CHSH value", partial(measures.expectations, observable=observable))
        return found

    def marginal(self, subsystem: int | Sequence[int], *, dims: Sequence[int] | None = None) -> "Posterior":
        """The posterior of some qubits, in the order given. For a channel, the other inputs are maximally mixed.

        Args:
            subsystem: The number of the part to keep, or a list of them.
            dims: The dimension of every part, if they are not qubits.
        """
        prior = Marginal(self.prior, subsystem, dims)
        sample = replace(self._sample, blocks={COORDINATES: prior.reduce(self._x)})
        result = Result(sample, prior_map_of(prior), None)
        result.deferred = self._result.deferred
        if self._result.unmeasured is not None:
            result.unmeasured = Unmeasured(prior.reduce(self._result.unmeasured.offsets))
        return Posterior(result)

    def average_gate_fidelity(self, target: TargetLike) -> Estimate:
        """The fidelity of the output with a unitary target's, averaged over pure inputs: (d F + 1) / (d + 1)."""
        self._result.require(self.is_channel, "average_gate_fidelity", "a channel")
        purity = np.linalg.norm(as_point(target, self._basis, "target")) ** 2
        if purity < 1 - 1e-5:
            raise ValueError(f"target must be a unitary gate, got a channel whose Choi state has purity {purity:.5g}")
        return self._estimate((self.dim * self._fidelities(target) + 1) / (self.dim + 1))

    def diamond_distance(self, target: TargetLike) -> Estimate:
        """½‖Λ − target‖◇, from 0 to 1, for any target that `fidelity` takes. Each particle's is right to 10⁻⁴."""
        self._result.require(self.is_channel, "diamond_distance", "a channel")
        point = as_point(target, self._basis, "target")
        if hint := mixup_hint(self.mean, measures.factor(point), self._basis):
            warnings.warn(hint, TomographyWarning, stacklevel=2)
        return self._over_states("diamond distance", lambda chois: diamond_distances(chois, point))

    def unitarity(self) -> Estimate:
        """The squared norm of the transfer matrix's unital block, over d² − 1. It is 1 only for a unitary."""
        self._result.require(self.is_channel, "unitarity", "a channel")
        size = self._basis.size

        def unitarities(x: Floats) -> Floats:
            block = x.reshape(size, size, -1)[1:, 1:]
            return np.asarray(np.minimum(np.einsum("ijn,ijn->n", block, block) * size / (size - 1), 1))

        self._warn_if_unmeasured("unitarity", lambda chois: unitarities(self._basis.coordinates(chois)))
        return self._estimate(unitarities(self._x))

    def principal_components(self, count: int | None = None) -> Components:
        """The covariance's eigenvalues, and its eigenvectors as operators: the least known direction first.

        By default, one for each direction in which the prior lets the state vary.
        """
        most = len(self._result.space.free)
        count = most if count is None else whole_number(count, "count", most=most)
        variances, axes = self._result.axes
        return Components(variances[:count], self._basis.matrices(axes[:, :count]))

    def region(self, level: float = 0.95, shape: str = "ellipsoid", *, scale: float | None = None) -> Region:
        """A credible region, which can say whether it `contains` a state.

        Args:
            level: The probability that it holds.
            shape: "ellipsoid" is the covariance's, with a cross-validated radius. "hull" is the convex hull of the
                particles nearest to the mean, and "mvee" the least ellipsoid around them. Both hold a little less
                than `level`, and are refused in many dimensions.
            scale: The paper's Z, in place of `level`: the ellipsoid reaches Z standard deviations along each axis.
        """
        result = self._result
        return credible_region(
            result.sample, result.space, lambda: Frame(result.centre, *result.axes), level, shape, scale
        )

    def bayes_factor(self, other: "Posterior") -> BayesFactor:
        """The `log` of the Bayes factor, with its `error`. It is positive if the data favour this prior to other's.

        It is refused if only one of the two fits added errors of the apparatus by itself.
        """
        if not isinstance(other, Posterior):
            raise ValueError(f"other must be a Posterior, got {other!r:.60}")
        require_same_data(self._result.record, other._result.record)
        require_same_pooling(self._result, other._result)
        require_same_errors(self._result.errors, other._result.errors)
        error = math.hypot(self.log_evidence_error, other.log_evidence_error)
        return BayesFactor(self.log_evidence - other.log_evidence, error)

    def methods(self) -> str:
        """A paragraph for a paper: the data, likelihood, systematics, prior, sampler, version, seed and citation."""
        return methods_paragraph(self._result, self._model_check, self._warnings, self.diagnostics.ess)

    def save(self, path: PathLike) -> None:
        """Write the particles, the prior and the counts to an .npz file, atomically. `fasttomo.load` opens it."""
        write_archive(self._result.tree(), path)

    def __repr__(self) -> str:
        return text_report(*_report(self))

    def _repr_html_(self) -> str:
        return html_report(*_report(self))


def _tolerant(f: Callable[[Complexes], ArrayLike]) -> Callable[[Complexes], Floats]:
    """A user's function, for states that it was not written for: only some of the particles, and not quite positive."""

    def tolerant(states: Complexes) -> Floats:
        try:
            return np.asarray(np.real(f(states)), float).reshape(len(states), -1)
        except Exception:
            return np.full((len(states), 1), np.nan)

    return tolerant


def result_of(posterior: object) -> Result:
    """Check that this is a posterior, and open it."""
    if not isinstance(posterior, Posterior):
        raise ValueError(f"posterior must be of type Posterior, got {posterior!r:.60}")
    return posterior._result


def model_check_of(posterior: Posterior) -> ModelCheck:
    """The check of the model, which the posterior keeps for its diagnostics."""
    return posterior._model_check


def warnings_of(posterior: Posterior) -> list[str]:
    """`diagnostics.warnings` for a report: as messages, with their options and notes."""
    return list(posterior._warnings)


def _report(posterior: Posterior) -> tuple[str, Rows, Rows, list[str]]:
    """What a posterior prints: a title, named values, the mean and the warnings."""
    result = result_of(posterior)
    basis = result.basis
    facts = [*run_facts(posterior), ("purity", str(result.purity))]
    if basis.is_oscillator:
        number = result.traces(np.diag(np.arange(basis.dim) + 0j))
        facts.append(("photon number", str(result.estimate(number))))
    facts += [(name, f"{size} {unit}") for name, (size, unit) in result.error_sizes.items()]
    matrix: Rows = ()
    if basis.size <= LARGEST_PRINTED:
        precision, matrix = mean_rows(posterior)
        facts.append(("mean Choi state" if posterior.is_channel else "mean", precision))
    return f"Posterior of a {basis}", facts, matrix, warnings_of(posterior)


def run_facts(posterior: Posterior) -> list[tuple[str, str]]:
    """The prior, any declared systematics, the size of the sample, and the evidence if it is known."""
    result = result_of(posterior)
    facts = [("prior", str(posterior.prior))]
    facts += [("declared", each) for each in declared_errors(result.errors.systematics)]
    facts.append(("particles", f"{len(posterior.weights):,} (effective sample size {posterior.diagnostics.ess:,.0f})"))
    if result.is_evidence_known and math.isfinite(posterior.log_evidence):
        facts.append(("log evidence", with_error(posterior.log_evidence, posterior.log_evidence_error)))
    return facts


def mean_rows(posterior: Posterior) -> tuple[str, Rows]:
    """A phrase on the precision of the mean's entries, and the entries rounded to it."""
    result = result_of(posterior)
    error = math.sqrt(result.total_variance) / result.basis.size
    rows = matrix_rows(posterior.mean, error, ket_labels(result.basis, result.record))
    return f"typical error of an entry {error:.1g}", rows
