"""The public face of a set of counts."""

import warnings
from collections.abc import Sequence

from numpy.typing import ArrayLike

from fasttomo._checks import TomographyWarning, one_of
from fasttomo._data.calibrated import require_one_readout, with_calibration
from fasttomo._data.pauli import array_record, basis_record, expectation_record
from fasttomo._data.photons import projector_record
from fasttomo._data.povm import povm_record
from fasttomo._data.record import Record
from fasttomo._types import CountsBySetting, OperatorLike, PerProjector, Readout, StateLike


class Data:
    """Measurement counts, with the effects that produced them.

    Make one with `fasttomo.read` or a `from_...` method. Whatever is known of the apparatus goes into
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
        qubit_order: str = "fasttomo",
        calibration: CountsBySetting | None = None,
    ) -> "Data":
        """Counts in Pauli bases, multinomial in each.

        Args:
            counts: A dict from a basis such as "XZ" to its counts, or for a process from a pair such as
                ("0+", "XZ"). The counts are a dict by outcome, in which a missing one is zero, or 2ⁿ numbers.
                In a list of (setting, counts) pairs, repeated settings add up.
            readout: (P(read 1 | 0), P(read 0 | 1)) for each qubit, from qubit 0.
            readout_matrix: For correlated errors, P(read i | j) in row i and column j, with qubit 0 as the
                highest bit.
            qubit_order: "qiskit" if the outcomes, bases and preparations all name qubit 0 last.
                It applies to `calibration` too, but not to `readout` or `readout_matrix`.
            calibration: In place of those two, the counts that measured the readout error: for each prepared bit
                string, those of what was read. Their uncertainty then shows in the error bars.

        >>> Data.from_counts({"XZ": {"01": 512, "11": 488}})
        <Data on a 2-qubit state (dimension 4): 1 setting, 1,000 counts>
        """
        reverse = one_of(qubit_order, "qubit_order", ("fasttomo", "qiskit")) == "qiskit"
        require_one_readout(calibration, readout, readout_matrix)
        return cls(with_calibration(basis_record(counts, readout, readout_matrix, reverse), calibration, reverse))

    @classmethod
    def from_array(
        cls,
        counts: ArrayLike,
        axes: str = "XYZ",
        shots: ArrayLike | None = None,
        readout: Readout | None = None,
        qubit_order: str = "fasttomo",
    ) -> "Data":
        """Counts in all Pauli bases without labels, as they come out of MATLAB and HDF5 files.

        Args:
            counts: (3ⁿ, 2ⁿ): a row for each basis and a column for each outcome. Qubit 0 changes slowest in both.
            axes: The order in which each qubit runs through its bases.
            shots: If the rows hold probabilities, their number of shots: one for all, or one for each.
            readout: As for `from_counts`.
            qubit_order: "qiskit" if qubit 0 changes fastest.

        >>> Data.from_array([[90, 10], [50, 50], [45, 55]], axes="ZXY")
        <Data on a 1-qubit state (dimension 2): 3 settings, 300 counts>
        """
        reverse = one_of(qubit_order, "qubit_order", ("fasttomo", "qiskit")) == "qiskit"
        return cls(array_record(counts, axes, shots, readout, reverse))

    @classmethod
    def from_expectations(
        cls,
        expectations: CountsBySetting,
        readout: Readout | None = None,
        *,
        readout_matrix: ArrayLike | None = None,
        calibration: CountsBySetting | None = None,
    ) -> "Data":
        """Mean values of Pauli observables, each from shots of its own.

        Args:
            expectations: A dict, or a list of pairs, from an observable such as "XI" to (expectation, shots).
            readout: As for `from_counts`.
            readout_matrix: As for `from_counts`. Qubits marked I are taken to be read in Z.
            calibration: As for `from_counts`.
        """
        require_one_readout(calibration, readout, readout_matrix)
        return cls(with_calibration(expectation_record(expectations, readout, readout_matrix), calibration))

    @classmethod
    def from_projectors(
        cls,
        counts: CountsBySetting,
        *,
        exposure: PerProjector | None = None,
        efficiency: PerProjector | None = None,
        crosstalk: Readout | None = None,
        accidentals: PerProjector | None = None,
    ) -> "Data":
        """Photon counts nₖ ~ Poisson(rate·exposureₖ·efficiencyₖ·Tr(Eₖρ) + accidentalsₖ), at an unknown rate.

        Exposure, efficiency and accidentals are each one number, a list in the order of the counts,
        or a dict by label.

        Args:
            counts: A dict, or a list of pairs, from a projector to its count. A projector is a label such as
                "HV", or a ket of any dimension.
            exposure: The counting time, in any unit.
            efficiency: The relative efficiency of the detectors that saw each projector.
            crosstalk: For each qubit, the chance that its analyser loses the wanted state, and the chance
                that it passes the orthogonal one.
            accidentals: The mean number of background counts.
        """
        return cls(projector_record(counts, exposure, efficiency, crosstalk, accidentals))

    @classmethod
    def from_effects(
        cls,
        effects: ArrayLike | Sequence[Sequence[OperatorLike]],
        counts: ArrayLike,
        preparations: Sequence[StateLike] | ArrayLike | None = None,
    ) -> "Data":
        """Counts of any POVMs, multinomial in each.

        Args:
            effects: (S, K, d, d). The K effects of a setting sum to the identity. Pad shorter settings with zeros.
            counts: (S, K).
            preparations: For a process, the state sent in for each setting: (S, d, d), or S kets or labels.
        """
        return cls(povm_record(effects, counts, preparations))

    @property
    def dim(self) -> int:
        """The dimension d of the system, for a channel too."""
        return self._record.basis.dim

    @property
    def is_channel(self) -> bool:
        """Whether these are counts from process tomography."""
        return self._record.basis.is_channel

    @property
    def total_counts(self) -> float:
        """The sum of all counts."""
        return float(self._record.counts.sum())

    def __repr__(self) -> str:
        layout = self._record.layout
        number, unit = (len(layout.outcomes), "projector") if layout.has_poisson else (len(layout.settings), "setting")
        plural = "" if number == 1 else "s"
        return f"<Data on a {self._record.basis}: {number:,} {unit}{plural}, {self.total_counts:,.0f} counts>"


def record_of(data: object) -> Record:
    """Check that these are data, and open them."""
    if not isinstance(data, Data):
        raise ValueError(f"data must come from fasttomo.read or a Data.from_... method, got {data!r:.60}")
    return data._record
