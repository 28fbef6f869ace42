import numpy as np

from sapg_jax.pipeline import programs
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
