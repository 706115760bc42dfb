"""Each kind of counts gives the likelihood that dense matrices do, and bad counts are refused."""

import numpy as np
import pytest
from oracles import (
    PAULI,
    basis_effects,
    dense_log_likelihood,
    kron,
    pauli_counts,
    projector,
    random_povm,
    random_states,
    words,
)

from fasttomo import Data, TomographyWarning, fit, priors
from fasttomo._messages import Option, message_of
from fasttomo._model.likelihood import likelihood_of
from fasttomo.kernels._backend import Backend

STATES = random_states(np.random.default_rng(0), 5, 8)
READOUT = [(0.01, 0.08), (0.05, 0.0), (0.02, 0.11)]
CONFUSION = kron([np.array([[1 - up, down], [up, 1 - down]]) for up, down in READOUT])


def log_likelihood(data, states):
    return Backend().log_likelihood(likelihood_of(data._record), data._record.basis.coordinates(states))


def traces(effects, states):
    return np.einsum("kij,nji->nk", np.array(effects), states).real


@pytest.mark.parametrize("bases", [None, ["XYZ"], ["ZYX", "YYX", "XZZ"], words("XY", 3)])
def test_pauli_bases(bases):
    counts = pauli_counts(np.random.default_rng(1), STATES[0], 9, bases)
    as_dicts = {b.lower(): {f"{k:03b}": n for k, n in enumerate(seen) if n} for b, seen in counts.items()}
    for given in (counts, as_dicts):
        np.testing.assert_allclose(
            log_likelihood(Data.from_counts(given), STATES), dense_log_likelihood(counts, STATES)
        )


def test_all_pauli_bases_stay_factorised():
    data = Data.from_counts({basis: np.ones(32) for basis in words("XYZ", 5)})
    assert likelihood_of(data._record).born.cost < 6 * 6**5


def test_repeated_settings_add_up_and_qiskit_order_is_reversed():
    ours = Data.from_counts([("XYZ", {"001": 3}), ("xyz", {"001": 4, "110": 1})])
    theirs = Data.from_counts({"ZYX": {"100": 7, "0 11": 1}}, qubit_order="qiskit")
    expected = dense_log_likelihood({"XYZ": [0, 7, 0, 0, 0, 0, 1, 0]}, STATES)
    for data in (ours, theirs):
        np.testing.assert_allclose(log_likelihood(data, STATES), expected)


@pytest.mark.parametrize("options", [{"readout": READOUT}, {"readout_matrix": CONFUSION}])
def test_readout_changes_the_effects(options):
    counts = pauli_counts(np.random.default_rng(1), STATES[0], 9)
    expected = sum(np.log(traces(basis_effects(b), STATES) @ CONFUSION.T) @ seen for b, seen in counts.items())
    np.testing.assert_allclose(log_likelihood(Data.from_counts(counts, **options), STATES), expected)

    read = traces(basis_effects("XZY"), STATES) @ CONFUSION.T @ kron([np.array(s) for s in ([1, -1], [1, 1], [1, -1])])
    data = Data.from_expectations({"XIY": (0.2, 100)}, **options)
    np.testing.assert_allclose(log_likelihood(data, STATES), 60 * np.log((1 + read) / 2) + 40 * np.log((1 - read) / 2))


def test_expectations():
    values = traces([kron([PAULI[letter] for letter in "YIZ"])], STATES)[:, 0]
    data = Data.from_expectations([("YIZ", (0.5, 40)), ("yiz", (-1, 10)), ("III", (1, 7))])
    np.testing.assert_allclose(
        log_likelihood(data, STATES), 30 * np.log((1 + values) / 2) + 20 * np.log((1 - values) / 2)
    )


def test_processes():
    rng = np.random.default_rng(2)
    chois = priors.BCSZ(4).sample(5, rng=0)
    counts = {(prep, basis): rng.integers(0, 5, 4) for prep in words("0+RL", 2) for basis in words("XYZ", 2)}
    expected = dense_log_likelihood(counts, chois)
    effects = [basis_effects(basis) for _, basis in counts]
    preparations = [projector(prep) for prep, _ in counts]
    for data in (Data.from_counts(counts), Data.from_effects(effects, list(counts.values()), preparations)):
        assert (data.dim, data.is_channel) == (4, True)
        np.testing.assert_allclose(log_likelihood(data, chois), expected)


def test_povms_of_any_dimension_merge_when_equal():
    rng = np.random.default_rng(3)
    states = random_states(rng, 5, 3)
    first, second = (random_povm(rng, 3, 4) for _ in range(2))
    data = Data.from_effects([first, second, first], [[1, 2, 3, 4], [5, 0, 0, 1], [1, 1, 1, 1]])
    expected = np.log(traces(first, states)) @ [2, 3, 4, 5] + np.log(traces(second, states)) @ [5, 0, 0, 1]
    np.testing.assert_allclose(log_likelihood(data, states), expected)
    assert "2 settings, 20 counts" in repr(data)


def test_photon_counts_with_exposure_efficiency_and_crosstalk():
    counts = {"HDR": 5, "VAL": 9, "rrh": 2}
    exposure = np.array([1, 2, 0.5])
    efficiency = np.array([0.9, 1, 0.7])
    effects = [
        kron(
            [
                (1 - lost) * projector(s) + leaked * (np.eye(2) - projector(s))
                for s, (lost, leaked) in zip(label, READOUT, strict=True)
            ]
        )
        for label in ("0+R", "1-L", "RR0")
    ]
    rates = traces(effects, STATES) * exposure * efficiency
    data = Data.from_projectors(
        counts, exposure=exposure, efficiency=dict(zip(counts, efficiency, strict=True)), crosstalk=READOUT
    )
    np.testing.assert_allclose(
        log_likelihood(data, STATES), np.log(rates / rates.sum(axis=1, keepdims=True)) @ [5, 9, 2]
    )


def test_averaged_counts_are_taken_with_a_warning():
    with pytest.warns(TomographyWarning, match="not whole numbers"):
        assert Data.from_counts({"Z": [10.5, 3.25]}).total_counts == 13.75


def test_a_pandas_series_is_read_by_label():
    pandas = pytest.importorskip("pandas")
    states = random_states(np.random.default_rng(0), 3, 2)
    expected = {"Z": [1, 9]}
    for series in (
        pandas.Series(list("1111111110")).value_counts(),
        pandas.Series({1: 9, 0: 1}),
        pandas.Series([1, 9]),
    ):
        np.testing.assert_allclose(
            log_likelihood(Data.from_counts({"Z": series}), states), dense_log_likelihood(expected, states)
        )
    by_series = Data.from_projectors(pandas.Series({"H": 9, "V": 1}), exposure=pandas.Series({"V": 1, "H": 5}))
    by_position = Data.from_projectors({"H": 9, "V": 1}, exposure=[5, 1])
    np.testing.assert_allclose(log_likelihood(by_series, states), log_likelihood(by_position, states))


def test_data_do_not_follow_later_changes_to_their_arguments():
    counts = np.array([[3.0, 4.0]])
    made = [Data.from_effects([basis_effects("Z")], counts), Data.from_counts({"Z": counts[0]})]
    counts[:] = 0
    assert [data.total_counts for data in made] == [7, 7]


Z = basis_effects("Z")


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Data.from_counts({"Z": {"0": -1}}), "outcome 0 of Z .* got -1"),
        (lambda: Data.from_counts([("Z", [5, 5]), ("Z", [-1, 0])]), "not negative"),
        (lambda: Data.from_counts({"Z": [np.nan, 1]}), "nan"),
        (lambda: Data.from_counts({"Z": {"1": np.inf}}), "inf"),
        (lambda: Data.from_counts({"Z": {"1": "5"}}), "'5'"),
        (lambda: Data.from_counts({"Z": np.ma.array([5, 9], mask=[0, 1])}), "masked"),
        (lambda: Data.from_counts({"Z": [0.3, 0.7]}), "frequencies"),
        (lambda: Data.from_counts([("Z", [0.3, 0.7]), ("Z", [0.4, 0.6])]), "frequencies"),
        (lambda: Data.from_counts({"ZQ": [1, 1, 1, 1]}), "unknown letter 'Q'"),
        (lambda: Data.from_counts({"Z": [1, 1], "ZZ": {}}), "same length"),
        (lambda: Data.from_counts({"ZZ": {"0": 1}}), "names 1 qubit.*reads 2"),
        (lambda: Data.from_counts({"ZZ": {10: 1}}), "from 0 to 3"),
        (lambda: Data.from_counts({"ZZ": [1, 2]}), "4 numbers"),
        (lambda: Data.from_counts({"Z": [1, 1], ("0", "Z"): [1, 1]}), "preparation"),
        (lambda: Data.from_counts({("00", "Z"): [1, 1]}), "same length"),
        (lambda: Data.from_counts({"Z" * 40: {}}), "8 qubits"),
        (lambda: Data.from_counts({}), "no settings"),
        (lambda: Data.from_counts("ZZ"), "dict"),
        (lambda: Data.from_counts({"ZZ": {}}, readout=[(0.1, 0.1)]), "each of the 2"),
        (lambda: Data.from_counts({"Z": {}}, readout=[(0.98, 0.97)]), "error probabilities"),
        (lambda: Data.from_counts({"Z": {}}, readout_matrix=[[0.9, 0.1], [0.2, 0.8]]), "column"),
        (lambda: Data.from_expectations({"Z": np.array(0.3)}), "needs a pair"),
        (lambda: Data.from_expectations({"Z": (1, 0.3)}), "whole number"),
        (lambda: Data.from_counts({"Z": [1, 2]}, readout_matrix=[[0.9, 0.1], [0.2, 0.8]]), "transposed"),
        (lambda: Data.from_expectations({"Z": (1.2, 10)}), "-1 to 1"),
        (lambda: Data.from_projectors({"H": 1, "HH": 1}), "same length"),
        (lambda: Data.from_projectors({"H": 0.4, "V": 0.6, "D": 0.5}), "frequencies"),
        (lambda: Data.from_projectors({"H": 1}, exposure=0), "exposure of H"),
        (lambda: Data.from_projectors({"H": 1}, accidentals=-1), "accidentals of H"),
        (lambda: Data.from_projectors({"H": 1, "V": 1}, exposure={"H": 1}), "'V'"),
        (
            lambda: Data.from_effects([[np.diag([1.5, 0]), np.diag([-0.5, 1])]], [[1, 1]]),
            r"effects\[0, 1\] must be positive",
        ),
        (lambda: Data.from_effects([Z, Z / 2], [[1, 1]] * 2), "setting 1 must sum to the identity"),
        (lambda: Data.from_effects([[np.eye(2), np.zeros((2, 2))]], [[1, 1]]), "is zero"),
        (lambda: Data.from_effects(Z, [1, 1]), "shape"),
        (lambda: Data.from_effects([Z], [[1, 1, 1]]), "counts must have shape"),
        (lambda: Data.from_effects([Z], [[1, 1]], [np.eye(2)]), "trace 1"),
    ],
)
def test_bad_input_names_its_cause(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()


@pytest.mark.parametrize(
    ("make", "names"),
    [
        (lambda: Data.from_counts({"Z": {"0": -1}}), ["readout", "calibration"]),
        (lambda: Data.from_counts({"ZZ": {2: 1}}), ["qubit_order", "qubit_order"]),
        (lambda: Data.from_counts({"Z": {"01": 1}}), ["select"]),
        (lambda: Data.from_counts({"Z": {"01": 1}}, select={1: 2}), ["select"]),
        (lambda: Data.from_counts({"Z": {}}, readout=[(0.98, 0.97)]), ["readout"]),
        (lambda: Data.from_counts({"Z": {}}, readout_matrix=np.eye(3)), ["readout_matrix"]),
        (lambda: Data.from_quadratures([0, 1], [1, -1], levels=1), ["levels"]),
        (lambda: Data.from_quadratures([0, 1], [50, -1], levels=2), ["vacuum_variance", "levels"]),
    ],
)
def test_an_error_keeps_the_options_that_it_names(make, names):
    with pytest.raises(ValueError, match=names[0]) as caught:
        make()
    assert [part.name for part in message_of(caught.value).parts if isinstance(part, Option)] == names


@pytest.mark.filterwarnings("ignore::fasttomo.TomographyWarning")
def test_a_named_target_of_another_size_is_explained():
    posterior = fit(Data.from_array([[5, 5]] * 3), n_particles=64, rng=0)
    with pytest.raises(ValueError, match=r"^'phi\+' is a state of 2 qubits, but the data are of 1 qubit$"):
        posterior.fidelity("phi+")


def test_from_array():
    counts = np.random.default_rng(0).multinomial(200, np.arange(1, 9) / 36, 27)
    bases = [a + b + c for a in "ZXY" for b in "ZXY" for c in "ZXY"]
    for order in ("fasttomo", "qiskit"):
        expected = Data.from_counts(dict(zip(bases, counts, strict=True)), qubit_order=order)._record
        for array, shots in ((counts, None), (counts / 200, 200), (counts, [200] * 27)):
            found = Data.from_array(array, "ZXY", shots, qubit_order=order)._record
            assert found.layout.settings == expected.layout.settings
            np.testing.assert_array_equal(found.counts, expected.counts)
    for arguments, message in (
        ((counts.T,), "transpose it"),
        ((counts / 200,), "look like frequencies"),
        ((counts, "XXZ"), "axes must be"),
        ((counts, "XYZ", 100), "row 0 sums to 200"),
    ):
        with pytest.raises(ValueError, match=message):
            Data.from_array(*arguments)
