"""Notice a target that is meant in another convention than the data."""

from fasttomo._checks import Complexes
from fasttomo._messages import option
from fasttomo._operators.basis import Basis
from fasttomo._operators.foreign import reverse_sites
from fasttomo._operators.measures import fidelities

_LEAST_IMPROVEMENT = 0.1  # in fidelity; noise seldom gives as much, and a wrong convention usually far more
_REVERSE = (
    "Check the order of the qubits: labels that name qubit 0 last, as Qiskit's do, need "
    + option("qubit_order", "qiskit")
    + ", and other labels must be read without it."
)
_CONJUGATE = "Check the sign of Y: here outcome 0 of Y is R = (|0> + i|1>)/sqrt 2, which some laboratories call L."
_MIRRORED = "Check the sign of the phases, or of the imaginary part of alpha."


def mixup_hint(mean: Complexes, root: Complexes, basis: Basis) -> str | None:
    """A warning if the target, root·root†, fits the mean far better when reversed, conjugated or both.

    Far better is a fidelity that is higher by 0.1 and halves the infidelity.
    """
    plain = float(fidelities(mean, root))
    needed = max(plain + _LEAST_IMPROVEMENT, (1 + plain) / 2)
    if needed > 1:
        return None
    variants = [("when complex conjugated", _MIRRORED if basis.is_oscillator else _CONJUGATE, mean.conj())]
    qubits = basis.qubits or 0
    if qubits > 1:
        mirrored = reverse_sites(mean, [2] * qubits, 2 if basis.is_channel else 1)
        variants.insert(0, ("with the qubits reversed", _REVERSE, mirrored))
        variants.append(("with the qubits reversed and conjugated", _REVERSE + " " + _CONJUGATE, mirrored.conj()))
    hint = None
    for change, advice, state in variants:
        fidelity = float(fidelities(state, root))
        if fidelity > needed:
            hint = f"The target fits far better {change}: the fidelity is {fidelity:.2f}, not {plain:.2f}. " + advice
            needed = fidelity + 0.02  # a later explanation must be clearly better, not better by noise
    return hint
