"""No argument to a public kernel may crash the interpreter, or give a silent wrong answer."""

import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp
from oracles import dagger, ginibre, random_states

from fasttomo import kernels

STATE = np.eye(2)[None] / 2
REFUSED = [
    (kernels.truncate, [np.eye(2)], "shape"),
    (kernels.truncate, [np.ones((1, 2, 3))], "shape"),
    (kernels.truncate, [[[[1, 1], [0, 1]]]], "Hermitian"),
    (kernels.truncate, [[np.eye(2)] * 9 + [np.diag([np.nan, 1])]], "finite"),
    (kernels.truncate, [[np.diag([np.inf, 1])]], "finite"),
    (kernels.truncate, [[np.eye(2), -np.eye(2), np.eye(2)]], "positive eigenvalue"),
    (kernels.truncate, [np.zeros((1, 2, 2))], "positive eigenvalue"),
    (kernels.truncate, ["text"], "numbers"),
    (kernels.systematic, [[], 0.5], "at least one"),
    (kernels.systematic, [[0, 0], 0.5], "not all zero"),
    (kernels.systematic, [[1, -0.5], 0.5], "not negative"),
    (kernels.systematic, [[1, np.nan], 0.5], "finite"),
    (kernels.systematic, [[1, np.inf], 0.5], "finite"),
    (kernels.systematic, [[1j], 0.5], "real"),
    (kernels.systematic, [[1], 1], "offset"),
    (kernels.systematic, [[1], np.nan], "offset"),
    (kernels.normalize, [[-np.inf]], "not all -inf"),
    (kernels.normalize, [[0, np.nan]], "finite"),
    (kernels.normalize, [[[0.0]]], "vector"),
    (kernels.log_likelihood, [STATE, [np.eye(3)], [1]], "dimension"),
    (kernels.log_likelihood, [STATE, [np.eye(2)], [1, 2]], "counts must have shape"),
    (kernels.log_likelihood, [STATE, [np.eye(2)], [-1]], "negative"),
    (kernels.product_log_likelihood, [STATE, [STATE, STATE], [[1]]], "dimension"),
    (kernels.product_log_likelihood, [STATE, 3, [1]], "factors"),
]


@pytest.mark.parametrize(("kernel", "arguments", "cause"), REFUSED)
def test_bad_arguments_are_named(kernel, arguments, cause, backend):
    with pytest.raises(ValueError, match=cause):
        kernel(*arguments, backend=backend)


@pytest.mark.parametrize("options", [{"threads": 0}, {"threads": 10**9}, {"threads": "2"}, {"backend": "gpu"}])
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        kernels.normalize([0.0], **options)


def test_unknown_instruction_set(monkeypatch):
    monkeypatch.setenv("FASTTOMO_ISA", "sse9")
    with pytest.raises(ValueError, match=r"FASTTOMO_ISA .*baseline"):
        kernels.normalize([0.0])


def test_any_memory_layout_will_do(backend):
    states = random_states(np.random.default_rng(0), 10, 3)
    states.setflags(write=False)
    for view in (states, states[::-2], states.swapaxes(1, 2), states.astype(">c16"), states[:0]):
        np.testing.assert_allclose(kernels.truncate(view, backend=backend), view, atol=1e-14)


ARRAYS = hnp.arrays(
    st.sampled_from([float, complex, np.float32, np.int8]),
    hnp.array_shapes(min_dims=0, max_dims=3, min_side=0, max_side=3),
)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(ARRAYS, ARRAYS, st.floats())
def test_arbitrary_arrays_give_a_valid_result_or_a_value_error(first, second, offset):
    with contextlib.suppress(ValueError):
        assert (first[kernels.systematic(first, offset)] > 0).all()
    with contextlib.suppress(ValueError):
        assert kernels.normalize(first)[0].sum() == pytest.approx(1)
    with contextlib.suppress(ValueError):
        assert np.allclose(np.einsum("nii->n", kernels.truncate(first)), 1)
    with contextlib.suppress(ValueError):
        assert not np.isnan(kernels.log_likelihood(first, second, np.ones(second.shape[:-2]))).any()


def test_threads_do_not_change_a_bit(isa):
    rng = np.random.default_rng(0)
    log_weights, kick = rng.normal(size=100_003), ginibre(rng, 5001, 4, 4)
    matrices, effects = kick + dagger(kick) + 4 * np.eye(4), random_states(rng, 9, 4)
    results = [
        (
            *kernels.normalize(log_weights, threads=threads),
            kernels.systematic(np.exp(log_weights), 0.3, threads=threads),
            kernels.truncate(matrices, threads=threads),
            kernels.log_likelihood(matrices, effects, np.arange(9), threads=threads),
        )
        for threads in (1, 2, 3)
    ]
    for result in results[1:]:
        for ours, serial in zip(result, results[0], strict=True):
            np.testing.assert_array_equal(ours, serial)
