"""Step sizes and batch sizes as optax schedules, and the conditions of the paper's convergence theorems."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array

from sapg_jax.errors import InputError


@dataclass(frozen=True)
class PowerLaw:
    """An optax schedule that returns scale · n^exponent, where n = count + 1.

    With `whole`, the value is rounded up to an integer, as a batch size must be.

    Examples
    --------
    >>> float(PowerLaw(2.0, -0.5)(3))
    1.0
    """

    scale: float = 1.0
    exponent: float = 0.0
    whole: bool = False

    def __call__(self, count: ArrayLike) -> Array:
        value = self.scale * (jnp.asarray(count, dtype=float) + 1) ** self.exponent
        return jnp.ceil(value).astype(jnp.int32) if self.whole else value


def theorem_1_schedules(
    step_size: float, a: float = 0.9, b: float = 0.25, c: float = 0.4
) -> tuple[PowerLaw, PowerLaw, PowerLaw]:
    """Make schedules with a growing batch that meet the conditions of the first convergence theorem of [1]_.

    Exponents that break the conditions raise `InputError`.

    Returns
    -------
    delta : PowerLaw
        The step of the parameters, δ_n = n^−a.
    gamma : PowerLaw
        The step of the sampler, γ_n = step_size · n^−b.
    batch : PowerLaw
        The number of samples for each update, m_n = ⌈n^c⌉.

    References
    ----------
    .. [1] C. Kemajou Mbakam, M. Pereyra and J.-F. Giovannelli, "Marginal likelihood estimation in semi-blind image
       deconvolution: a stochastic approximation approach", arXiv:2403.04536.
    """
    schedules = PowerLaw(1.0, -a), PowerLaw(step_size, -b), PowerLaw(1.0, c, whole=True)
    check_schedules(*schedules)
    return schedules


def theorem_2_schedules(step_size: float, a: float = 0.9, b: float = 0.3) -> tuple[PowerLaw, PowerLaw]:
    """Make schedules for one sample per update that meet the conditions of the second convergence theorem of [1]_.

    Exponents that break the conditions raise `InputError`.

    Returns
    -------
    delta : PowerLaw
        The step of the parameters, δ_n = n^−a.
    gamma : PowerLaw
        The step of the sampler, γ_n = step_size · n^−b.

    References
    ----------
    .. [1] C. Kemajou Mbakam, M. Pereyra and J.-F. Giovannelli, "Marginal likelihood estimation in semi-blind image
       deconvolution: a stochastic approximation approach", arXiv:2403.04536.
    """
    schedules = PowerLaw(1.0, -a), PowerLaw(step_size, -b)
    check_schedules(*schedules)
    return schedules


def check_schedules(delta: PowerLaw, gamma: PowerLaw, batch: PowerLaw | None = None) -> None:
    """Check schedules against the convergence theorems of [1]_.

    It returns nothing if they pass, and otherwise raises an `InputError` that names each broken condition. With a
    growing `batch`, the conditions are those of Theorem 1. Otherwise they are those of Theorem 2, which also
    assumes a convex objective. The theorems' bounds on the first step sizes depend on the problem, and are not
    checked.

    Parameters
    ----------
    delta, gamma, batch
        The schedules of the parameters' step, the sampler's step, and the number of samples for each update.

    References
    ----------
    .. [1] C. Kemajou Mbakam, M. Pereyra and J.-F. Giovannelli, "Marginal likelihood estimation in semi-blind image
       deconvolution: a stochastic approximation approach", arXiv:2403.04536.

    Examples
    --------
    >>> check_schedules(PowerLaw(1.0, -0.9), PowerLaw(1.0, -0.3))
    """
    if not all(isinstance(schedule, PowerLaw) for schedule in (delta, gamma, batch or PowerLaw())):
        raise InputError("only PowerLaw schedules can be checked, since the conditions concern infinite sums")
    a, b, c = -delta.exponent, -gamma.exponent, 0.0 if batch is None else batch.exponent
    conditions = {
        "δ and γ must be positive": delta.scale > 0 and gamma.scale > 0,
        "δ and γ must not increase": a >= 0 and b >= 0,
        "the batch must not shrink": c >= 0,
        "Σ δ_n must diverge (a ≤ 1)": a <= 1,
        "Σ δ_n √γ_n must converge (a + b/2 > 1)": a + b / 2 > 1,
    }
    if c > 0:
        conditions["Σ δ_n / (m_n γ_n) must converge (a − b + c > 1)"] = a - b + c > 1
    else:
        conditions["Σ δ_n² / γ_n² must converge (b < a − 1/2)"] = b < a - 0.5
    broken = [condition for condition, holds in conditions.items() if not holds]
    if broken:
        raise InputError(
            f"δ_n ∝ n^−{a:g}, γ_n ∝ n^−{b:g} and m_n ∝ n^{c:g} break Theorem {1 if c > 0 else 2}: " + "; ".join(broken)
        )
