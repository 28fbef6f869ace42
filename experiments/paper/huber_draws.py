"""Exact draws from the Huber-TV prior, by Hamiltonian Monte Carlo in NumPy. It shares no code with the library."""

import numpy as np

LEAPS = 12


def _energy_and_force(image: np.ndarray, theta: float, threshold: float) -> tuple[float, np.ndarray]:
    down, across = np.roll(image, -1, 0) - image, np.roll(image, -1, 1) - image
    length = np.hypot(down, across)
    energy = np.where(length < threshold, length**2 / (2 * threshold), length - threshold / 2).sum()
    down, across = (part / np.maximum(length, threshold) for part in (down, across))
    return theta * energy, theta * (down - np.roll(down, 1, 0) + across - np.roll(across, 1, 1))


def huber_draw(side: int, theta: float, threshold: float, rounds: int = 150, seed: int = 0) -> np.ndarray:
    """Draw one periodic image of mean zero from exp(−θ · HuberTV(x))."""
    generator = np.random.default_rng(seed)
    along = 4 * np.sin(np.pi * np.fft.fftfreq(side)) ** 2
    laplacian = np.add.outer(along, along)[:, : side // 2 + 1]
    laplacian[0, 0] = np.inf
    root = np.sqrt((threshold + 1 / theta) / (theta * laplacian))

    def precondition(values: np.ndarray) -> np.ndarray:
        return np.fft.irfft2(root * np.fft.rfft2(values), (side, side))

    image = precondition(generator.standard_normal((side, side)))
    for turn in range(rounds):
        step = generator.uniform(0.5, 1.0) * side**-0.5
        momentum, proposal = generator.standard_normal((side, side)), image
        energy, force = _energy_and_force(image, theta, threshold)
        before, push = energy + np.sum(momentum**2) / 2, precondition(force)
        for _ in range(LEAPS):
            momentum = momentum + step / 2 * push
            proposal = proposal + step * precondition(momentum)
            energy, force = _energy_and_force(proposal, theta, threshold)
            push = precondition(force)
            momentum = momentum + step / 2 * push
        # Far from equilibrium every proposal would be refused, so the first few are all taken.
        if turn < rounds // 5 or np.log(generator.uniform()) < before - energy - np.sum(momentum**2) / 2:
            image = proposal
    return image
