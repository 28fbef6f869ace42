import threading
from functools import lru_cache

import jax
import numpy as np
import pytest
import threadpoolctl

from sapg_jax import deconvolve
from sapg_jax.cli.console import Forecast
from sapg_jax.model import Model, custom_family
from sapg_jax.model.blurs.plain import MEMBERS, PLAIN, as_plain, places
from sapg_jax.pipeline import compiled, exports, programs
from sapg_jax.pipeline.kernels import resized
from sapg_jax.pipeline.threads import Threads
from tests.cli.examples import python
from tests.examples import SHARP, degrade

ON_EACH_DEVICE = """
import jax, numpy
from sapg_jax.pipeline.programs import Program
jax.config.update("jax_num_cpu_devices", 2)
double = Program(lambda value: 2 * value)
for index in (0, 1, 0):
    with jax.default_device(jax.devices("cpu")[index]):
        print(double(numpy.float32(1)).device.id, end="")
"""


def forget(monkeypatch, kept=programs.KEPT):
    monkeypatch.setattr(programs, "_build", lru_cache(kept)(programs._Build))


def test_a_program_is_traced_once_for_each_shape_and_the_oldest_is_forgotten(monkeypatch):
    forget(monkeypatch, 2)
    traced = []

    @programs.Program
    def repeated(values, times):
        traced.append((len(values), times))
        return values.repeat(times)

    assert repeated.shapes(np.zeros(2, np.float32), 3).shape == (6,)
    for length, times in [(2, 3), (2, 1), (2, 3), (4, 1), (2, 3), (2, 1)]:
        values = np.arange(length, dtype=np.float32)
        np.testing.assert_array_equal(repeated(values, times), values.repeat(times))
    assert traced == [(2, 3), (2, 1), (4, 1), (2, 1)]


def test_a_compiler_option_that_is_gone_does_no_harm(monkeypatch):
    monkeypatch.setattr(programs, "QUICK_TO_BUILD", {"xla_no_such_option": True})
    assert programs.Program(lambda value: 2 * value)(np.float32(4)) == 8


def test_a_program_follows_the_default_device():
    assert python("-c", ON_EACH_DEVICE).stdout == "010"


def kernel_as_in_a_new_process(model, folder, monkeypatch):
    """Give a model's kernel, and whether its program had to be traced."""
    forget(monkeypatch)
    traced, parameters = [], compiled.as_parameters(model, (1, 1, [0.5], 0))
    with monkeypatch.context() as patch, exports.kept_in(folder):
        weights = type(model.blur).kernel
        patch.setattr(type(model.blur), "kernel", lambda *arguments: traced.append(1) or weights(*arguments))
        return np.asarray(compiled.kernel(model, parameters)), bool(traced)


def test_a_saved_program_is_not_traced_again_and_a_damaged_one_is_replaced(tmp_path, monkeypatch):
    model = Model("laplace", 5)
    runs = [kernel_as_in_a_new_process(model, tmp_path, monkeypatch) for _ in range(2)]
    (entry,) = tmp_path.iterdir()
    entry.write_bytes(entry.read_bytes()[:-10])
    runs += [kernel_as_in_a_new_process(model, tmp_path, monkeypatch) for _ in range(2)]
    assert [traced for _, traced in runs] == [True, False, True, False]
    for kernel, _ in runs:
        np.testing.assert_allclose(kernel, model.blur.kernel([0.5], 5), atol=1e-6)
    other, traced = kernel_as_in_a_new_process(Model("disc", 5), tmp_path, monkeypatch)
    assert traced and other.max() > 0.9


def test_a_users_function_is_never_saved(tmp_path, monkeypatch):
    family = custom_family(lambda alpha: alpha[0] + jax.numpy.eye(3), [0.1], [1], name="laplace")
    assert kernel_as_in_a_new_process(Model(family, 3), tmp_path, monkeypatch)[1]
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("family", MEMBERS[:-1], ids=lambda family: family.name)
def test_the_plain_family_has_each_members_kernel_and_slopes(family):
    alpha = np.array([2.25, 1.4, 35.0], np.float32)[places(family)] / (4 if "alpha" in family.names[0] else 1)
    plain, direction = as_plain(family, alpha, 11), np.zeros(5, np.float32)
    direction[places(family)] = alpha
    found = jax.jvp(jax.jit(lambda alpha: PLAIN.kernel(alpha, 15)), (plain,), (direction,))
    expected = jax.jvp(jax.jit(lambda alpha: family.kernel(alpha, 11)), (alpha,), (alpha,))
    for mine, true, tolerance in zip(found, expected, (1e-3, 3e-2), strict=True):
        assert np.abs(mine - resized(np.asarray(true), 15)).sum() < tolerance * np.abs(true).sum()


def test_another_family_and_support_compile_only_their_kernel():
    image = degrade(SHARP, np.ones((3, 3)) / 9, 30)[0]
    deconvolve(image, "gaussian", support=11, noise="white", restorer="map")
    before = programs._build.cache_info().misses
    assert deconvolve(image, "laplace", support=13, noise="white", restorer="map").blur == "laplace"
    assert programs._build.cache_info().misses - before <= 1


def test_the_time_left_follows_the_pace_after_the_first_step():
    forecast = Forecast(iter([30.0, 31.0, 34.0]).__next__)
    assert [forecast("restoring", done, 15) for done in (0, 1, 2, 5)] == [None, None, None, 10.0]


def test_blas_is_serial_until_the_last_pool_closes():
    def counts():
        return {each["num_threads"] for each in threadpoolctl.threadpool_info() if "numpy" in each["filepath"]}

    with threadpoolctl.threadpool_limits(2, "blas"):
        if counts() != {2}:
            pytest.skip("this NumPy has no BLAS whose threads can be set")
        first, second = Threads().__enter__(), Threads().__enter__()
        first.__exit__(None, None, None)
        during = counts()
        second.__exit__(None, None, None)
        assert (during, counts()) == ({1}, {2})


def test_pools_that_open_at_once_leave_blas_as_it_was():
    def counts():
        return [each["num_threads"] for each in threadpoolctl.threadpool_info()]

    def work():
        barrier.wait()
        for _ in range(20):
            with Threads():
                pass

    with threadpoolctl.threadpool_limits(2, "blas"):
        before, barrier = counts(), threading.Barrier(4)
        workers = [threading.Thread(target=work) for _ in range(4)]
        for step in (threading.Thread.start, threading.Thread.join):
            for worker in workers:
                step(worker)
        assert counts() == before
