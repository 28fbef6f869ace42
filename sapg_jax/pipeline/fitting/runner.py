"""Run the SAPG loop from the shell, reporting its progress and saving it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import jax
import numpy as np

from sapg_jax.errors import DivergenceError
from sapg_jax.inference.algorithms import fast_algorithm, paper_algorithm
from sapg_jax.inference.estimator import Estimate
from sapg_jax.inference.loop import Algorithm, Problem, Status
from sapg_jax.model.posterior import Model, Parameters
from sapg_jax.pipeline import compiled
from sapg_jax.pipeline.fitting.checkpoint import Checkpoint
from sapg_jax.pipeline.prepare.request import Method

STRIDES = {"fast": 6, "paper": 200}
"""Iterations between two reports of progress."""

_paper_algorithm = lru_cache(maxsize=16)(paper_algorithm)


@dataclass(frozen=True)
class Runner:
    """The method of a call, who is told of its progress, and where that is saved."""

    method: Method
    progress: Callable[[str, int, int], None] | None = None
    checkpoint: Checkpoint | None = None

    def report(self, stage: str, done: int, total: int) -> None:
        if self.progress is not None:
            self.progress(stage, done, total)

    def _algorithm(self, model: Model) -> Algorithm:
        if self.method.paper:
            return _paper_algorithm(model, self.method.paper)
        return fast_algorithm(model, *([self.method.max_iterations] if self.method.max_iterations else []))

    def prepare(self, problem: Problem) -> None:
        """Start compiling what `run` will call."""
        seed, algorithm = np.uint32(0), self._algorithm(problem.model)
        state = compiled.begin.prepare(seed, algorithm, problem, problem.box.lower)
        compiled.advance.prepare(seed, algorithm, problem, state, np.int32(0))
        compiled.conclude.prepare(algorithm, problem.model, state)

    def run(self, problem: Problem, start: Parameters) -> Estimate:
        """Run the loop to its end, in strides if anyone is watching. The strides do not change the result."""
        algorithm, seed, checkpoint = self._algorithm(problem.model), np.uint32(self.method.seed), self.checkpoint
        total, stage = algorithm.warm_up + algorithm.iterations, f"estimating ({problem.model.blur.name})"
        self.report(stage, 0, total)
        run: Any = compiled.begin(seed, algorithm, problem, start)
        if checkpoint:
            checkpoint.next_run()
            if done := checkpoint.load("done", compiled.conclude.prepare(algorithm, problem.model, run)):
                return done
            run = checkpoint.load("live", run) or run
        # The paper's method takes minutes, so it always comes up for air, where Ctrl-C can reach it.
        watched = checkpoint or self.progress or self.method.paper
        step = int(run.state.step) if checkpoint else 0
        while step < total:
            until = np.int32(step + STRIDES[self.method.name] if watched else total)
            run = compiled.advance(seed, algorithm, problem, run, until)
            step = int(run.state.step) if int(run.state.status) == Status.UNSETTLED else total
            if checkpoint:
                checkpoint.save("live", run)
            self.report(stage, min(step, total), total)
        estimate = jax.device_get(compiled.conclude(algorithm, problem.model, run))
        if estimate.status >= Status.CHAIN_DIVERGED:
            raise DivergenceError(Status(int(estimate.status)).message)
        if checkpoint:
            checkpoint.save("done", estimate)
        return estimate
