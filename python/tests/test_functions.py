"""Functions: what they are given, what they may return, and how their errors come back."""

import math
import random
import threading
import traceback

import numpy as np
import pytest
from support import LOG_Z, QUICK, SQUARE, assert_log_z, assert_right, assert_same, run, two_bumps

import zodmc


def test_scalar_and_vectorised_functions_give_the_same_right_draws(reference):
    assert_right(reference)
    assert_same(run(vectorized=True), reference)
    np.testing.assert_allclose(reference.log_density, two_bumps(reference.samples) + LOG_Z)


def test_a_potential_is_a_negative_log_density():
    parameters = {"x": {"size": 2}}
    options = {"parameters": parameters, "vectorized": True, **QUICK}
    result = zodmc.sample(potential=lambda x: -two_bumps(x), **options)
    assert_same(result, zodmc.sample(log_density=two_bumps, **options))
    assert_log_z(result, 0)


def test_a_function_is_spared_unless_it_is_said_to_be_cheap(reference):
    cheap = run(vectorized=True, expensive=False)
    assert_right(cheap)
    assert reference.evaluations < cheap.evaluations / 2


def test_evaluations_are_the_points_that_the_function_saw():
    sizes = []
    result = run(lambda x: sizes.append(len(x)) or two_bumps(x), vectorized=True, batch_size=100)
    assert sum(sizes) == result.evaluations
    assert min(sizes) >= 1
    assert max(sizes) <= 100


@pytest.mark.filterwarnings("ignore::zodmc.SamplingWarning")
@pytest.mark.parametrize("method", ["paper", "proximal", "ais", "smc", "tempering", "rejection"])
def test_methods_that_need_no_gradient_take_a_function(method):
    result = run(vectorized=True, method=method, n=300, max_evaluations=1_000_000)
    assert result.report["method"] == method
    # Whatever a method makes of the weights, its draws lie in the bumps.
    assert np.median(np.hypot(np.abs(result["x[0]"]) - 4, result["x[1]"])) < 2


def test_methods_that_need_a_gradient_say_so():
    with pytest.raises(zodmc.InputError, match="gradient"):
        run(method="langevin")


def test_it_runs_on_the_calling_thread_inside_the_prior_and_may_overwrite_its_argument(reference):
    threads = set()

    def function(x):
        threads.add(threading.get_ident())
        assert x.shape == (2,)
        assert np.all(np.abs(x) < 10)
        value = two_bumps(x)
        x[:] = np.nan
        return value

    assert_same(run(function), reference)
    assert threads == {threading.get_ident()}


def test_a_function_may_itself_sample(reference):
    inner = []

    def function(x):
        if not inner:
            inner.append(run(vectorized=True))
        return two_bumps(x)

    assert_same(run(function, vectorized=True), reference)
    assert_same(inner[0], reference)


def test_global_random_states_are_untouched():
    def states():
        _, key, *position = np.random.get_state()
        return key.tolist(), position, random.getstate()

    before = states()
    run(vectorized=True, seed=None, n=10, expensive=False)
    assert states() == before


def test_an_exception_comes_back_with_its_own_traceback():
    def simulator(x):
        if x[0] > 5:
            raise ZeroDivisionError("in the simulator")
        return 0.0

    with pytest.raises(ZeroDivisionError, match="in the simulator") as caught:
        run(simulator)
    assert traceback.extract_tb(caught.value.__traceback__)[-1].name == "simulator"
    assert caught.value.__context__ is None


@pytest.mark.parametrize(
    ("function", "vectorized", "complaint"),
    [
        (lambda x: x, False, r"one number, but returned shape \(2,\)"),
        (lambda x: None, False, "real numbers, not None"),
        (lambda x: "1.5", False, "real numbers"),
        (lambda x: 1j, False, "real numbers"),
        (lambda x: (0.0, x), False, "differ in shape"),
        (lambda x: x[:, :1], True, r"returned shape \(\d+, 1\)"),
        (lambda x: x.sum(), True, r"returned shape \(\)"),
        (lambda x: x[0] + x[1], True, r"returned shape \(2,\)"),
        (lambda x: np.ma.masked_less(x[:, 0], 0), True, "masked"),
    ],
)
def test_a_wrong_return_is_named(function, vectorized, complaint):
    with pytest.raises(zodmc.InputError, match=complaint):
        run(function, vectorized=vectorized)


@pytest.mark.parametrize("wrap", [np.float32, lambda value: [value], np.array])
def test_any_single_number_will_do(wrap):
    assert_right(run(lambda x: wrap(two_bumps(x))))


def test_nan_is_a_warning_and_infinity_an_error():
    with pytest.warns(zodmc.SamplingWarning, match="NaN") as caught:
        result = run(lambda x: np.where(x[:, 1] > 0, np.nan, two_bumps(x)), vectorized=True)
    assert [warning.code for warning in result.warnings] == ["nan"]
    assert caught[0].filename.endswith("support.py")
    assert_log_z(result, LOG_Z - math.log(2))
    with pytest.raises(zodmc.DensityError, match=r"\+inf at x\[0\] = "):
        run(lambda x: math.inf if x[0] > 5 else 0.0)


def test_jax_functions_see_few_shapes():
    import jax

    jax.config.update("jax_platforms", "cpu")
    shapes = []

    @jax.jit
    def function(x):
        shapes.append(x.shape)
        return -0.5 * (x**2).sum(axis=1) - math.log(2 * math.pi)

    assert_log_z(run(function, vectorized=True), LOG_Z)
    assert len(shapes) <= 12


def test_tensors_are_taken_off_their_device_and_graph():
    class Tensor:
        """As PyTorch's: it refuses NumPy while it has a gradient or lies on a GPU."""

        def __init__(self, values, ties=frozenset({"graph", "gpu"})):
            self.values, self.ties = values, ties

        def detach(self):
            return Tensor(self.values, self.ties - {"graph"})

        def cpu(self):
            return Tensor(self.values, self.ties - {"gpu"})

        def double(self):
            return self

        def __array__(self, dtype=None, copy=None):
            assert not self.ties
            return self.values

    assert_right(run(lambda x: Tensor(two_bumps(x)), vectorized=True))


def test_limits_end_a_run_with_a_warning():
    with pytest.warns(zodmc.SamplingWarning) as caught:
        result = zodmc.sample(log_likelihood=two_bumps, parameters=SQUARE, max_evaluations=2e3)
    assert "max_evaluations" in [warning.message.code for warning in caught]
    assert result.evaluations <= 2000


@pytest.mark.parametrize(
    ("seconds", "expensive", "advised"),
    [
        (0.1, False, True),
        (0.1, None, True),
        (0.1, True, False),
        (1e-6, False, False),
        (1e-6, None, False),
    ],
)
def test_a_slow_function_is_told_of_expensive(monkeypatch, capsys, seconds, expensive, advised):
    clock = [0.0]
    monkeypatch.setattr("zodmc._driver.monotonic", lambda: clock[0])

    def function(x):
        clock[0] += seconds * len(x)
        return two_bumps(x)

    notes = run(function, vectorized=True, expensive=expensive).notes
    assert sum("100 ms an evaluation: with `expensive=True`" in note for note in notes) == advised
    assert capsys.readouterr().err.count("expensive=True") == advised
