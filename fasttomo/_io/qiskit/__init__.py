"""The results of Qiskit Experiments' state and process tomography. Reading them needs no Qiskit."""

from collections.abc import Sequence
from typing import Any

from fasttomo._data.record import Record
from fasttomo._io.options import EACH_PART, Options
from fasttomo._io.qiskit.components import Component, components_of
from fasttomo._io.qiskit.readout import has_ambiguous_order
from fasttomo._io.qiskit.sources import is_qiskit, open_run
from fasttomo._io.qiskit.tomography import tomography_record
from fasttomo._messages import message_of

__all__ = ["is_qiskit", "qiskit_parts", "qiskit_record"]


def qiskit_record(value: Any, options: Options) -> Record:
    """The record of the only tomography in a value that `is_qiskit` accepts."""
    components = components_of(open_run(value))
    tomographies = _tomographies(components, options)
    if len(tomographies) > 1:
        raise ValueError(
            f"expected the records of one tomography, got {len(tomographies)}; "
            + EACH_PART
            + " reads each tomography of a parallel or batch experiment"
        )
    return tomography_record(tomographies[0], components, options)


def qiskit_parts(value: Any, options: Options) -> dict[Any, Record]:
    """The record of each tomography, by its index in the composite experiment. Nested ones have a tuple as index."""
    components = components_of(open_run(value))
    parts = {}
    for tomography in _tomographies(components, options):
        try:
            parts[tomography.key] = tomography_record(tomography, components, options)
        except ValueError as error:
            if not tomography.path:
                raise
            raise ValueError(f"component {tomography.key}: " + message_of(error)) from None
    return parts


def _tomographies(components: Sequence[Component], options: Options) -> list[Component]:
    """The components that are tomographies. It also checks that the options apply to them."""
    tomographies = [component for component in components if component.kind == "tomography"]
    if not tomographies:
        raise ValueError("expected the records of a tomography, whose metadata have m_idx, but there are none")
    is_process = any(tomography.is_process for tomography in tomographies)
    allowed = ["readout", "readout_matrix", "calibration", "select"]
    if is_process:
        allowed.append("preparation_basis")
    if has_ambiguous_order(options) or not options.reverse:
        allowed.append("qubit_order")
    kind = "process" if is_process else "state"
    options.allow(f"Qiskit's records of a {kind}, whose order of qubits is known", *allowed)
    return tomographies
