"""scikit-image's two deconvolutions. Neither estimates a blur, so both are given the true kernel."""

import numpy as np
from skimage import restoration

from experiments.baselines.interface import WHITE, Outcome, Task

LUCY_ITERATIONS, QUICK_ITERATIONS = 25, 3
"""Stopping early is the only regularisation. More iterations suit 30 dB and fewer suit 20 dB."""
MARGIN_IN_KERNELS = 4
"""`richardson_lucy` pads with zeros. A periodic margin this wide takes the ringing that follows."""


def unsupervised_wiener(task: Task) -> Outcome:
    """Run the self-tuning Wiener filter with its default chain."""
    kernel = np.asarray(task.oracle_kernel)
    image, chains = restoration.unsupervised_wiener(task.observed / WHITE, kernel, clip=False, rng=task.seed)
    noise, prior = (np.mean(chain[len(chain) // 2 :]) / WHITE**2 for chain in (chains["noise"], chains["prior"]))
    return Outcome(WHITE * np.asarray(image), kernel, sigma2=float(1 / noise), theta=float(prior))


def richardson_lucy(task: Task) -> Outcome:
    """Run a fixed number of Richardson–Lucy iterations on the positive part of the observation."""
    kernel = np.asarray(task.oracle_kernel)
    margin = MARGIN_IN_KERNELS * task.support
    padded = np.pad(np.maximum(task.observed, 0) / WHITE, margin, mode="wrap")
    iterations = QUICK_ITERATIONS if task.quick else LUCY_ITERATIONS
    image = restoration.richardson_lucy(padded, kernel, num_iter=iterations, clip=False)
    return Outcome(WHITE * image[margin:-margin, margin:-margin], kernel)
