"""Run the SAPG loop from the shell, reporting its progress and saving it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import jax
import numpy as np

from sapg_jax.errors import DivergenceError, InputError
from sapg_jax.inference.algorithms import fast_algorithm, paper_algorithm
from sapg_jax.inference.estimator import Estimate, RunState
from sapg_jax.inference.loop import Algorithm, Problem, Status
from sapg_jax.model.posterior import Model, Parameters
from sapg_jax.pipeline import compiled
from sapg_jax.pipeline.checkpoint import Checkpoint
from sapg_jax.pipeline.prepare.request import Method

STRIDES = {"fast": 6, "paper": 200}
"""Iterations between two reports of progress."""

T = TypeVar("T")


def _stage(problem: Problem) -> str:
    return f"estimating ({problem.model.blur.name})"


@dataclass(frozen=True)
class Runner:
    """The method of a call, who is told of its progress, where that is saved, and the executor of its tiles."""

    method: Method
    progress: Callable[[str, int, int], None] | None = None
    checkpoint: Checkpoint | None = None
    executor: Any = None

    def __post_init__(self) -> None:
        if not (self.progress is None or callable(self.progress)):
            raise InputError("progress must be a function")
        if not (self.executor is None or hasattr(self.executor, "submit")):
            raise InputError("an executor must have a submit method")

    def report(self, stage: str, done: int, total: int) -> None:
        if self.progress is not None:
            self.progress(stage, done, total)

    def _algorithm(self, model: Model) -> Algorithm:
        if self.method.paper:
            return paper_algorithm(model, self.method.paper)
        return fast_algorithm(model, *([self.method.max_iterations] if self.method.max_iterations else []))

    def prepare(self, problem: Problem) -> None:
        """Start compiling what `run` will call."""
        seed, algorithm = np.uint32(0), self._algorithm(problem.model)
        state = compiled.begin.prepare(seed, algorithm, problem, problem.box.lower)
        compiled.advance.prepare(seed, algorithm, problem, state, np.int32(0))
        compiled.conclude.prepare(algorithm, problem.model, state)

    def _advance(self, algorithm: Algorithm, problem: Problem, run: Any) -> RunState:
        """Run the loop to its end, in strides if anyone is watching. The strides do not change the result."""
        seed, checkpoint = np.uint32(self.method.seed), self.checkpoint
        total = algorithm.warm_up + algorithm.iterations
        if checkpoint:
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
            self.report(_stage(problem), min(step, total), total)
        if (status := int(run.state.status)) >= Status.CHAIN_DIVERGED:
            raise DivergenceError(Status(status).message)
        return run

    def _begin(self, algorithm: Algorithm, problem: Problem, start: Parameters) -> RunState:
        self.report(_stage(problem), 0, algorithm.warm_up + algorithm.iterations)
        if self.checkpoint:
            self.checkpoint.next_run()
        return compiled.begin(np.uint32(self.method.seed), algorithm, problem, start)

    def run(self, problem: Problem, start: Parameters) -> Estimate:
        """Run the call's method, and give its estimate."""
        algorithm, checkpoint = self._algorithm(problem.model), self.checkpoint
        run = self._begin(algorithm, problem, start)
        if checkpoint and (done := checkpoint.load("done", compiled.conclude.prepare(algorithm, problem.model, run))):
            return done
        run = self._advance(algorithm, problem, run)
        estimate = jax.device_get(compiled.conclude(algorithm, problem.model, run))
        if checkpoint:
            checkpoint.save("done", estimate)
        return estimate

    def follow(self, algorithm: Algorithm, problem: Problem, start: Parameters, keep: Callable[[RunState], T]) -> T:
        """Run an algorithm, and give the arrays that `keep` makes of its last state, which has the chain's too."""
        run = self._begin(algorithm, problem, start)
        if self.checkpoint and (done := self.checkpoint.load("done", keep(run))):
            return done
        kept = jax.device_get(keep(self._advance(algorithm, problem, run)))
        if self.checkpoint:
            self.checkpoint.save("done", kept)
        return kept
