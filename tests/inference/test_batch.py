import os
import subprocess
import sys

import jax
import numpy as np
import pytest

from sapg_jax import InputError, Model, in_turn, restore
from sapg_jax.inference import sweep
from tests.examples import SHARP, degrade, gaussian_kernel, periodic_estimate

MODEL = Model("gaussian", 7, "tv")
IMAGES = np.stack([SHARP[:64, :64], SHARP[64:, 64:]])


@pytest.mark.slow
def test_a_sweep_in_chunks_gives_what_single_runs_give():
    runs = sweep(IMAGES, gaussian_kernel(), MODEL, [20, 30], [0, 5], chunk=3, keep_images=True)
    assert runs.psnr.shape == (2, 2, 2)
    for index in np.ndindex(2, 2, 2):
        bsnr, seed = (20, 30)[index[1]], (0, 5)[index[2]]
        observed, sigma2 = degrade(IMAGES[index[0]], gaussian_kernel(), bsnr, "wrap", seed)
        np.testing.assert_allclose(runs.observed[index], observed, atol=1e-3)
        single = periodic_estimate(jax.random.key(seed), observed, MODEL)
        assert runs.sigma2[index] == pytest.approx(sigma2, rel=1e-4)
        assert runs.estimate.iterations[index] == single.iterations
        for batched, alone in zip(runs.estimate.parameters, single.parameters, strict=True):
            np.testing.assert_allclose(batched[index], alone, rtol=2e-3)


ON_FOUR_DEVICES = """
import jax, numpy as np
from sapg_jax import Model
from sapg_jax import in_turn
from sapg_jax.inference import batch, sweep
from tests.examples import SHARP, gaussian_kernel

spread, chunk = [], batch._chunk
def watched(*arguments, **named):
    result = chunk(*arguments, **named)
    spread.append(len(result.psnr.sharding.device_set))
    return result
batch._chunk = watched

def setup(model, variance):
    return model.parameters(0.03, variance / 500, [0.5, 0.5]), None
arguments = SHARP[:96, :32].reshape(3, 32, 32), gaussian_kernel(), Model("gaussian", 7, "tv"), [20, 30]
four = sweep(*arguments, setup=setup)
in_turn.CACHED_PIXELS = 0  # as large images go
one = sweep(*arguments, setup=setup, devices=jax.devices()[:1])
assert spread == [4, 1], spread
np.testing.assert_allclose(four.psnr, one.psnr, atol=0.01)
assert len(np.unique(four.psnr)) == 6
"""


@pytest.mark.slow
def test_a_sweep_is_sharded_over_devices(request):
    environment = os.environ | {
        "XLA_FLAGS": "--xla_force_host_platform_device_count=4",
        "JAX_PLATFORMS": "cpu",
    }
    subprocess.run([sys.executable, "-c", ON_FOUR_DEVICES], env=environment, cwd=request.config.rootpath, check=True)


def test_a_sweep_refuses_a_single_image():
    with pytest.raises(InputError, match="count, height, width"):
        sweep(SHARP, gaussian_kernel(), MODEL)


@pytest.mark.slow
def test_large_images_in_turn_give_the_same_values_and_derivatives(monkeypatch):
    images, parameters = IMAGES[:, :16, :16].astype(np.float32), MODEL.parameters(0.04, 2.0, [0.4, 0.3])

    def outcomes():
        restored = jax.vmap(lambda image: restore(image, MODEL, parameters, boundary="periodic", iterations=2))
        both = jax.jit(lambda images: (restored(images), jax.grad(lambda images: restored(images).std())(images)))
        return "custom_jvp" in str(jax.make_jaxpr(restored)(images)), *both(images)

    usual = outcomes()
    monkeypatch.setattr(in_turn, "CACHED_PIXELS", 0)
    looped = outcomes()
    assert looped[0] and not usual[0]
    np.testing.assert_allclose(looped[1], usual[1], atol=1e-2)
    np.testing.assert_allclose(looped[2], usual[2], atol=1e-5)
