"""`Data`, the public class for a set of counts."""

import warnings
from collections.abc import Sequence

from numpy.typing import ArrayLike

from fasttomo._checks import TomographyWarning
from fasttomo._data.calibrated import require_one_readout, with_calibration
from fasttomo._data.counts import array_pairs, basis_record
from fasttomo._data.displacements import displacement_record
from fasttomo._data.labels import DEFAULT_ORDER, Order
from fasttomo._data.observables import expectation_record, observable_record
from fasttomo._data.photons import projector_record
from fasttomo._data.povm import povm_record, with_readout
from fasttomo._data.quadratures import quadrature_record
from fasttomo._data.record import Record
from fasttomo._data.summary import headline, rows_of, summary_text
from fasttomo._types import CalibrationCounts, CountsBySetting, OperatorLike, PerProjector, Readout, Select, StateLike


class Data:
    """Measurement counts, with the effects that produced them.

    Make one with `fasttomo.read` or a `from_...` method. Known errors of the apparatus go into
    the likelihood, so give raw counts, never corrected ones.
    """

    def __init__(self, _record: Record) -> None:
        if not isinstance(_record, Record):
            raise ValueError("make a Data with fasttomo.read, Data.from_counts or another from_... method")
        self._record = _record
        for note in _record.notes:
            warnings.warn(note, TomographyWarning, stacklevel=3)

    @classmethod
    def from_counts(
        cls,
        counts: CountsBySetting,
        readout: Readout | None = None,
        *,
        readout_matrix: ArrayLike | None = None,
        qubit_order: str = DEFAULT_ORDER,
        calibration: CalibrationCounts | None = None,
        select: Select | None = None,
    ) -> "Data":
        """Counts in Pauli bases. The counts of each basis are multinomial.

        Args:
            counts: A dict from a basis such as "XZ", "X,-Y" or "I,X90" to its counts, or for a process from a pair
                such as ("0+", "XZ"). The counts of a basis are a dict by outcome, where a missing outcome has no
                counts. They may also be 2ⁿ numbers, or single shots: a list, an array (shots, n) or a Qiskit
                `BitArray`. You may give a list of (setting, counts) pairs instead, and repeated settings are added.
            readout: (P(read 1 | 0), P(read 0 | 1)) for each qubit, from qubit 0.
            readout_matrix: For correlated errors, P(read i | j) in row i and column j, with qubit 0 as the
                highest bit.
            qubit_order: "qiskit" if the outcomes, bases and preparations all name qubit 0 last.
                It applies to `calibration` and `select` too, but not to `readout` or `readout_matrix`.
                It is required if the outcomes are integers or hexadecimal. With "qiskit", qubit 0 is the lowest bit.
            calibration: The counts that measured the readout error, instead of `readout` or `readout_matrix`. For each
                prepared bit string, give the counts of the strings that were read, as a dict or a square array.
                The error bars include the uncertainty of the calibration.
            select: Extra bits to drop from each outcome, with the values that a shot must have to be kept,
                as in {2: 1, 3: 0} or "2=1,3=0". The value None or * keeps shots with either value.

        >>> Data.from_counts({"XZ": {"01": 512, "11": 488}})
        <Data on a 2-qubit state (dimension 4): 1 setting, 1,000 counts>
        """
        order = Order.of(qubit_order)
        require_one_readout(calibration, readout, readout_matrix)
        record = basis_record(counts, readout, readout_matrix, order, select)
        return cls(with_calibration(record, calibration, order))

    @classmethod
    def from_array(
        cls,
        counts: ArrayLike,
        axes: str | Sequence[str] = "XYZ",
        shots: ArrayLike | None = None,
        readout: Readout | None = None,
        qubit_order: str = DEFAULT_ORDER,
        *,
        preparations: str | Sequence[str] | None = None,
        readout_matrix: ArrayLike | None = None,
        calibration: CalibrationCounts | None = None,
    ) -> "Data":
        """Counts in all Pauli bases without labels, as they come out of MATLAB and HDF5 files.

        Args:
            counts: (3ⁿ, 2ⁿ): a row for each basis and a column for each outcome. Qubit 0 changes slowest in both.
                For a process, one such table for each input: (4ⁿ, 3ⁿ, 2ⁿ).
            axes: The bases of each qubit, in order: letters, or a list such as ["I", "X90", "Y90"].
            shots: If the rows hold probabilities, their number of shots: one for all, or one for each.
            readout: As for `from_counts`.
            qubit_order: "qiskit" if qubit 0 changes fastest.
            preparations: For a process, the input states of each qubit, in order: letters, or a list such as
                ["I", "X180", "Y90", "X90"]. The default is "01+R" for 4ⁿ inputs, and "01+-RL" for 6ⁿ.
            readout_matrix: As for `from_counts`.
            calibration: As for `from_counts`.

        >>> Data.from_array([[90, 10], [50, 50], [45, 55]], axes="ZXY")
        <Data on a 1-qubit state (dimension 2): 3 settings, 300 counts>
        """
        order = Order.of(qubit_order)
        require_one_readout(calibration, readout, readout_matrix)
        pairs = array_pairs(counts, axes, shots, preparations)
        record = basis_record(pairs, readout, readout_matrix, order)
        return cls(with_calibration(record, calibration, order))

    @classmethod
    def from_expectations(
        cls,
        expectations: CountsBySetting,
        readout: Readout | None = None,
        *,
        readout_matrix: ArrayLike | None = None,
        calibration: CalibrationCounts | None = None,
        qubit_order: str = DEFAULT_ORDER,
    ) -> "Data":
        """Mean values of Pauli observables, each measured with separate shots.

        Args:
            expectations: A dict, or a list of pairs, from an observable such as "XI" or "X0Y1" to
                (expectation, shots). For a process, each key is a pair (preparation, observable).
            readout: As for `from_counts`.
            readout_matrix: As for `from_counts`. Qubits marked I are assumed to be read in Z.
            calibration: As for `from_counts`.
            qubit_order: As for `from_counts`.
        """
        order = Order.of(qubit_order)
        require_one_readout(calibration, readout, readout_matrix)
        record = expectation_record(expectations, readout, readout_matrix, order)
        return cls(with_calibration(record, calibration, order))

    @classmethod
    def from_projectors(
        cls,
        counts: CountsBySetting,
        *,
        exposure: PerProjector | None = None,
        efficiency: PerProjector | None = None,
        crosstalk: Readout | None = None,
        accidentals: PerProjector | None = None,
        qubit_order: str = DEFAULT_ORDER,
    ) -> "Data":
        """Photon counts nₖ ~ Poisson(rate·exposureₖ·efficiencyₖ·Tr(Eₖρ) + accidentalsₖ), at an unknown rate.

        Exposure, efficiency and accidentals are each one number, a list in the order of the counts,
        or a dict by label.

        Args:
            counts: A dict, or a list of pairs, from a projector to its count. A projector is a label such as
                "HV", or a ket of any dimension.
            exposure: The counting time, in any unit.
            efficiency: The relative efficiency of the detectors that saw each projector.
            crosstalk: For each qubit, the probability that its analyser loses the wanted state, and the probability
                that it passes the orthogonal one.
            accidentals: The mean number of background counts.
            qubit_order: "qiskit" if the labels name photon 0 last. It does not apply to `crosstalk`.
        """
        return cls(projector_record(counts, exposure, efficiency, crosstalk, accidentals, Order.of(qubit_order)))

    @classmethod
    def from_effects(
        cls,
        effects: ArrayLike | Sequence[Sequence[OperatorLike]],
        counts: ArrayLike,
        preparations: Sequence[StateLike] | ArrayLike | None = None,
        *,
        readout: Readout | None = None,
        readout_matrix: ArrayLike | None = None,
        calibration: CalibrationCounts | None = None,
    ) -> "Data":
        """Counts of any POVMs. The counts of each POVM are multinomial.

        Args:
            effects: The POVM elements, (S, K, d, d), for S settings with K outcomes. Those of each setting sum to the
                identity. Pad a setting that has fewer outcomes with zeros.
            counts: The count of each outcome, (S, K).
            preparations: For a process, the state sent in for each setting: (S, d, d), or S kets or labels.
            readout: As for `from_counts`, if the effects of each setting are those of the bit strings in order.
            readout_matrix: As for `from_counts`, on the same condition.
            calibration: As for `from_counts`, on the same condition, and with qubit 0 first.
        """
        require_one_readout(calibration, readout, readout_matrix)
        record = with_readout(povm_record(effects, counts, preparations), readout, readout_matrix)
        return cls(with_calibration(record, calibration))

    @classmethod
    def from_observables(
        cls,
        observables: Sequence[str | OperatorLike] | ArrayLike,
        values: ArrayLike,
        errors: ArrayLike | None = None,
        *,
        preparations: Sequence[StateLike] | ArrayLike | None = None,
        qubit_order: str = DEFAULT_ORDER,
    ) -> "Data":
        """Averaged signals: values Tr(Oρ) with normal noise.

        Args:
            observables: Hermitian matrices, or Pauli labels such as "XZ" or "X0Y1". They may repeat.
            values: One for each observable. Because of noise, a value may lie outside the range of the eigenvalues.
            errors: The standard deviation of all values, or of each. By default, one standard deviation for all is
                learned from the data. That needs more values than the state has parameters.
            preparations: For a process, the state that was sent in for each value.
            qubit_order: "qiskit" if the labels name qubit 0 last.

        >>> Data.from_observables(["X", "Y", "Z"], [0.03, -0.01, 1.01], 0.02)
        <Data on a 1-qubit state (dimension 2): 3 values>
        """
        return cls(observable_record(observables, values, errors, preparations, Order.of(qubit_order)))

    @classmethod
    def from_displacements(
        cls,
        alphas: ArrayLike,
        values: ArrayLike,
        *,
        observable: str | int = "parity",
        errors: ArrayLike | None = None,
        shots: ArrayLike | None = None,
        levels: int | None = None,
    ) -> "Data":
        """An oscillator's mean values of D(α) O D(α)†. The parity is (π/2)·W(α), for the Wigner function W.

        Args:
            alphas: Complex displacements, in an array of any shape.
            values: The mean value at each displacement, in the same shape.
            observable: "parity", or a number n for the projector on Fock level n. For n = 0 the values are π·Q(α),
                where Q is the Husimi function.
            errors: The standard deviation of all values, or of each. Without this or `shots`, one standard deviation
                for all is learned from the data.
            shots: If the values are means of single shots, their number: one for all, or one for each.
            levels: The number of Fock levels, at most 64. By default, enough for the range of α that shows a signal.
        """
        return cls(displacement_record(alphas, values, observable, errors, shots, levels))

    @classmethod
    def from_quadratures(
        cls,
        phases: ArrayLike,
        samples: ArrayLike,
        *,
        vacuum_variance: float = 0.5,
        efficiency: float = 1.0,
        levels: int | None = None,
    ) -> "Data":
        """An oscillator's homodyne samples of √(2·vacuum_variance)·(a·exp(−iθ) + a†·exp(iθ))/√2.

        Args:
            phases: θ in radians, one for each sample. They may all differ.
            samples: The measured quadratures.
            vacuum_variance: The variance of the samples with no signal.
            efficiency: The fraction of photons that reach the detector. The result is the state before that loss.
            levels: The number of Fock levels, at most 64. By default, enough for the range of the samples.
        """
        return cls(quadrature_record(phases, samples, vacuum_variance, efficiency, levels))

    @property
    def dim(self) -> int:
        """The dimension d of the system. For a channel, that is the dimension of its input."""
        return self._record.basis.dim

    @property
    def is_channel(self) -> bool:
        """Whether these are counts from process tomography."""
        return self._record.basis.is_channel

    @property
    def total_counts(self) -> float:
        """The sum of all counts. A value with normal noise counts as one."""
        is_normal = self._record.layout.is_normal
        n_values = is_normal.sum() // 2  # each value is held as two outcomes
        return float(self._record.counts[~is_normal].sum() + n_values)

    def summary(self) -> str:
        """What was read: the layout, the role of each column, skipped rows, the qubit order, settings and counts.

        >>> print(Data.from_counts({"I": [90, 10], "Y90": [40, 60]}).summary())
        Data on a 1-qubit state (dimension 2): 2 settings, 200 counts
          qubit order  qubit 0 first
          settings     Y90 as -X: 100 counts
                       I as Z: 100 counts
        """
        return summary_text(self._record)

    def to_rows(self) -> list[dict[str, str | float]]:
        """The counts as fasttomo understood them, with a dict for each row, and with qubit 0 first.

        If the settings have labels, `fasttomo.read` can read the rows back. They omit readout error and crosstalk.

        >>> Data.from_counts({"Y90": {"g": 40, "e": 60}}).to_rows()
        [{'basis': '-X', 'outcome': '0', 'count': 40}, {'basis': '-X', 'outcome': '1', 'count': 60}]
        """
        return rows_of(self._record)

    def __repr__(self) -> str:
        return f"<Data on a {headline(self._record)}>"


def record_of(data: object) -> Record:
    """Check that these are data, and return their record."""
    if not isinstance(data, Data):
        raise ValueError(f"data must come from fasttomo.read or a Data.from_... method, got {data!r:.60}")
    return data._record
