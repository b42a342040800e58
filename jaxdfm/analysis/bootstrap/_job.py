"""Running a statistic over replicates, in chunks that fit memory."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxdfm._errors import InputError
from jaxdfm._runtime import chunk_size, map_draws, precision, progress_bar, require_memory
from jaxdfm.analysis.bootstrap._data import rows
from jaxdfm.analysis.bootstrap._program import OnData, Program, shapes
from jaxdfm.analysis.bootstrap._scheme import Plan
from jaxdfm.core import resample

_CPU_CHUNK_BYTES = 32 * 2**20
_CPU_CHUNK, _CPU_CHUNK_WITH_LOOPS = 512, 32
_COPIES_OF_REPLICATES = 5  # what sorting and standardising them holds at once
_MOST_JACKKNIFE_GROUPS = 5000


@dataclass(frozen=True)
class _Stacked:
    """Programs whose results become the rows of one matrix."""

    programs: tuple[Program, ...]

    def __call__(self, data: Any) -> jax.Array:
        return jnp.stack([flatten(program(data), jnp) for program in self.programs])


def flatten(tree: Any, xp: Any = np) -> Any:
    """All components of a pytree in one vector."""
    return xp.concatenate([leaf.ravel() for leaf in jax.tree.leaves(tree)])


@dataclass(frozen=True)
class Job:
    """All that is needed to make the replicates, and later the extra passes that some intervals need."""

    statistic: OnData
    program: Program  # of the statistic on the data
    data: Any
    plan: Plan
    key: jax.Array
    inner_draws: int

    def replicates(self, error: Program | None) -> np.ndarray:
        """(draws, 1, components) replicates or, with their standard errors, (draws, 2, components)."""
        programs = [self.program] if error is None else [self.program, error]
        sampler = self.plan.scheme.sampler
        if isinstance(sampler, Program):
            programs = [self._retraced(program, sampler.output) for program in programs]
        elif self.plan.scheme.size is not None:
            programs = [
                self._retraced(program, self._shortened(self.plan.scheme.size)) for program in programs
            ]
        shared = (self.key, self.data, self.plan.scheme)
        return self._run("Bootstrap", resample.replicates, self.plan.draws, shared, programs)

    def nested_errors(self) -> np.ndarray:
        """(draws, components) standard errors, each from a bootstrap of its replicate."""
        if not self.plan.nestable:
            raise InputError(
                "Studentising needs the standard error of each replicate, which a nested bootstrap cannot "
                "give for this scheme. Pass standard_error= to bootstrap, or use method='basic'."
            )
        with precision(self.statistic.dtype):
            self._check_unchanged()
            shared = (self.key, self.data, self.plan.scheme, self.inner_draws)
            errors = self._run(
                "Nested bootstrap",
                resample.nested_errors,
                self.plan.draws,
                shared,
                [self.program],
                refit=self.plan.refit,
            )
        return errors[:, 0]

    def jackknife(self) -> np.ndarray:
        """The statistic without each row or, to stay linear in a long sample, without groups of rows."""
        periods = rows(self.data)
        group = math.ceil(periods / _MOST_JACKKNIFE_GROUPS)
        order = None if group == 1 else np.random.default_rng(0).permutation(periods).astype(np.int32)
        with precision(self.statistic.dtype):
            self._check_unchanged()
            program = self._retraced(self.program, self._shortened(periods - group))
            shared = (self.data, order)
            values = self._run(
                "Jackknife", resample.jackknife, periods // group, shared, [program], group=group
            )
        return values[:, 0]

    def _run(
        self,
        description: str,
        chunk_kernel: Callable[..., Any],
        draws: int,
        shared: tuple[Any, ...],
        programs: list[Program],
        **static: Any,
    ) -> np.ndarray:
        components = sum(leaf.size for program in programs for leaf in jax.tree.leaves(program.output))
        sampler = self.plan.scheme.sampler
        steps = [*programs, sampler] if isinstance(sampler, Program) else programs
        # A replicate also holds its row numbers or weights and, when nested, a replicate of its own.
        item_bytes = 2 * sum(step.working_bytes() for step in steps) + 16 * rows(self.data)
        require_memory(
            item_bytes + _COPIES_OF_REPLICATES * draws * components * self.statistic.dtype.itemsize,
            f"A bootstrap of {components:,} components with {draws:,} draws",
            "Use fewer draws or a smaller statistic.",
        )
        # Loops suggest a costly statistic, for which the padding of the last chunk would be felt.
        limit = _CPU_CHUNK_WITH_LOOPS if self.program.has_loops else _CPU_CHUNK
        chunk = chunk_size(item_bytes, cpu_limit=max(1, min(limit, _CPU_CHUNK_BYTES // item_bytes)))
        static["statistic"] = _Stacked(tuple(programs))
        with progress_bar(description, draws) as advance:
            values = map_draws(chunk_kernel, draws, *shared, chunk=chunk, progress=advance, **static)
        values[~np.isfinite(values)] = np.nan
        return values

    def _shortened(self, size: int) -> Any:
        return shapes(jax.tree.map(lambda array: array[:size], self.data))

    def _retraced(self, program: Program, data: Any) -> Program:
        if data == shapes(self.data):
            return program
        assert isinstance(program.function, OnData)
        name = program.function.name
        try:
            traced = program.function.trace(data)
        except InputError as error:
            raise InputError(
                f"{name} works on x but not on {rows(data)} of its rows. Put every array that has a row for "
                f"each observation into the tuple x, and do not fix their number. ({error.__cause__})"
            ) from error
        if traced.output != program.output:
            raise InputError(f"{name} must return the same shapes for {rows(data)} rows as for all of x.")
        return traced

    def _check_unchanged(self) -> None:
        if self.statistic.trace(self.data).identity[0] != self.program.identity[0]:
            raise InputError(
                "The statistic has changed since the bootstrap ran, perhaps through a variable it reads. "
                "Run bootstrap again, and ask for this interval before the variable changes."
            )
