from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest
import threadpoolctl

from sapg_jax.cli.console import Forecast
from sapg_jax.model.blurs.volume import gaussian
from sapg_jax.model.fourier import to_spectrum
from sapg_jax.pipeline import programs
from sapg_jax.pipeline.programs import store
from sapg_jax.pipeline.programs.threads import Threads
from tests.cli.examples import python

ON_EACH_DEVICE = """
import jax, numpy
from sapg_jax.pipeline.programs import Program
jax.config.update("jax_num_cpu_devices", 2)
double = Program(lambda value: 2 * value)
for index in (0, 1, 0):
    with jax.default_device(jax.devices("cpu")[index]):
        print(double(numpy.float32(1)).device.id, end="")
"""


def test_a_program_is_traced_once_for_each_shape_and_the_oldest_is_forgotten(monkeypatch):
    monkeypatch.setattr(programs, "KEPT", 2)
    monkeypatch.setattr(programs, "_entries", type(programs._entries)())
    traced = []

    @programs.Program
    def repeated(values, times):
        traced.append((len(values), times))
        return values.repeat(times)

    assert repeated.prepare(np.zeros(2, np.float32), 3).shape == (6,)
    for length, times in [(2, 3), (2, 1), (2, 3), (4, 1), (2, 3), (2, 1)]:
        values = np.arange(length, dtype=np.float32)
        np.testing.assert_array_equal(repeated(values, times), values.repeat(times))
    assert traced == [(2, 3), (2, 1), (4, 1), (2, 1)]


def test_a_compiler_option_that_is_gone_does_no_harm(monkeypatch):
    monkeypatch.setattr(programs, "QUICK_TO_BUILD", {"xla_no_such_option": True})
    assert programs.Program(lambda value: 2 * value)(np.float32(4)) == 8


def test_a_program_follows_the_default_device():
    assert python("-c", ON_EACH_DEVICE).stdout == "010"


def traced_again(folder, monkeypatch):
    """Run a program of the package as a new process would. Give its result, and whether it had to be traced."""
    monkeypatch.setattr(programs, "_entries", type(programs._entries)())
    program, traced = programs.Program(to_spectrum), []
    lower = program._lower
    monkeypatch.setattr(program, "_lower", lambda *arguments: traced.append(1) or lower(*arguments))
    with ThreadPoolExecutor(1) as compilers, store.kept_in(folder):
        monkeypatch.setattr(programs, "_compilers", compilers)
        return np.asarray(program(np.eye(4, dtype=np.float32))), bool(traced)


def test_a_stored_program_is_not_traced_again_and_a_damaged_one_is_replaced(tmp_path, monkeypatch):
    expected, runs = np.fft.rfft2(np.eye(4), norm="ortho"), [traced_again(tmp_path, monkeypatch) for _ in range(2)]
    (entry,) = tmp_path.iterdir()
    entry.write_bytes(entry.read_bytes()[:-10])
    runs += [traced_again(tmp_path, monkeypatch) for _ in range(2)]
    assert [traced for _, traced in runs] == [True, False, True, False]
    for spectrum, _ in runs:
        np.testing.assert_allclose(spectrum, expected, atol=1e-6)


def test_a_program_that_was_loaded_is_not_stored_without_its_code(tmp_path):
    built = jax.jit(lambda values: 3 * values + 1).lower(np.ones(4, np.float32)).compile()
    store.write(tmp_path / "built", built)
    store.write(tmp_path / "loaded", store.load(store.read(tmp_path / "built")[1]))
    assert [path.name for path in tmp_path.iterdir()] == ["built"]


def test_what_a_function_closes_over_names_its_program_and_a_users_function_is_never_stored(tmp_path):
    with store.kept_in(tmp_path):
        places = [store.place("kernel", gaussian(shape)) for shape in ((5, 5, 5), (5, 5, 5), (5, 5, 7))]
        assert places[0] == places[1] != places[2]
        assert store.place("kernel", (to_spectrum, lambda image: image)) is None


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
