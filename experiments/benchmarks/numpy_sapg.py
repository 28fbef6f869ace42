"""The paper's Algorithm 1 for the Gaussian blur as a plain NumPy loop: the yardstick of the benchmark."""

import numpy as np

CHAMBOLLE_STEPS, CHAMBOLLE_STEP = 25, 0.249
OFFSETS = np.arange(-3, 4)


def _gradient(image: np.ndarray) -> np.ndarray:
    return np.stack([np.roll(image, -1, 0) - image, np.roll(image, -1, 1) - image])


def _divergence(field: np.ndarray) -> np.ndarray:
    return field[0] - np.roll(field[0], 1, 0) + field[1] - np.roll(field[1], 1, 1)


def chambolle(image: np.ndarray, weight: float, steps: int = CHAMBOLLE_STEPS) -> np.ndarray:
    """Approximate the prox of weight·TV, from a cold start."""
    dual = np.zeros((2, *image.shape))
    for _ in range(steps):
        slope = _gradient(_divergence(dual) - image / weight)
        dual = (dual + CHAMBOLLE_STEP * slope) / (1 + CHAMBOLLE_STEP * np.sqrt(slope[0] ** 2 + slope[1] ** 2))
    return image - weight * _divergence(dual)


def _transfers(alpha: np.ndarray, shape: tuple[int, ...]) -> list[np.ndarray]:
    """Give the transfer function, and its derivatives in the two components of α."""
    squares = np.broadcast_arrays(OFFSETS[None, :] ** 2, OFFSETS[:, None] ** 2)
    kernel = np.exp(-(alpha[0] ** 2 * squares[0] + alpha[1] ** 2 * squares[1]) / 2)
    kernel /= kernel.sum()
    kernels = [
        kernel,
        *(a * kernel * (np.sum(kernel * square) - square) for a, square in zip(alpha, squares, strict=True)),
    ]
    margins = [(0, side - len(kernel)) for side in shape]
    return [np.fft.rfft2(np.roll(np.pad(each, margins), (-3, -3), (0, 1))) for each in kernels]


def numpy_sapg(observed: np.ndarray, updates: int) -> tuple[float, float, np.ndarray]:
    """Make so many updates from the published start, and give θ, σ² and α."""
    generator, shape, pixels = np.random.default_rng(0), observed.shape, observed.size
    least, most = observed.var() / 10**4.5, observed.var() / 10**1.5
    theta, sigma2, alpha = 0.01, (least + most) / 2, np.array([0.5, 0.5])
    image, spectrum = observed.astype(float), np.fft.rfft2(observed.astype(float))
    data = spectrum
    for count in range(1, updates + 1):
        transfer, *slopes = _transfers(alpha, shape)
        smoothing = min(5 * sigma2, 2.0)
        gamma = 0.98 / (1 / sigma2 + 1 / smoothing)
        pull = np.fft.irfft2(transfer.conj() * (transfer * spectrum - data), shape) / sigma2
        drift = pull + (image - chambolle(image, smoothing * theta)) / smoothing
        image = image - gamma * drift + np.sqrt(2 * gamma) * generator.standard_normal(shape)
        spectrum = np.fft.rfft2(image)

        residual, delta = np.fft.irfft2(transfer * spectrum - data, shape), count**-0.8 / pixels
        in_alpha = np.array([np.sum(residual * np.fft.irfft2(slope * spectrum, shape)) for slope in slopes]) / sigma2
        theta = np.clip(theta + 0.01 * delta * (pixels / theta - np.hypot(*_gradient(image)).sum()), 1e-3, 1)
        alpha = np.clip(alpha - 10 * delta * in_alpha, 0.1, 1)
        sigma2 = np.clip(sigma2 + 1e3 * delta * (np.sum(residual**2) / sigma2 - pixels) / (2 * sigma2), least, most)
    return float(theta), float(sigma2), alpha
