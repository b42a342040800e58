"""Running a statistic over replicates, in chunks that fit memory."""

import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxdfm._errors import InputError
from jaxdfm._runtime import chunk_size, map_draws, precision, progress_bar, require_memory, stream
from jaxdfm.analysis.bootstrap._data import rows
from jaxdfm.analysis.bootstrap._layout import flatten
from jaxdfm.analysis.bootstrap._program import OnData, Program, Untraceable, shapes
from jaxdfm.analysis.bootstrap._python import Interpreted
from jaxdfm.analysis.bootstrap._scheme import Plan
from jaxdfm.core import resample

Statistic = Program | Interpreted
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


@dataclass(frozen=True)
class Job:
    """All that is needed to make the replicates, and later the extra passes that some intervals need."""

    statistic: OnData
    program: Statistic  # of the statistic on the data
    data: Any
    plan: Plan
    key: jax.Array
    inner_draws: int

    def replicates(self, error: Statistic | None) -> np.ndarray:
        """(draws, 1, components) replicates or, with their standard errors, (draws, 2, components)."""
        scheme = self.plan.scheme
        drawn = (
            scheme.sampler.output
            if isinstance(scheme.sampler, Program)
            else _shortened(self.data, scheme.size)
        )
        programs = [
            self._retraced(program, drawn) for program in (self.program, error) if program is not None
        ]
        together = all(isinstance(program, Program) for program in programs)
        passes = [
            self._run(
                "Bootstrap",
                resample.replicates,
                self.plan.draws,
                (self.key, self._source(group[0]), scheme),
                group,
            )
            for group in ([programs] if together else [[program] for program in programs])
        ]
        return np.concatenate(passes, axis=1)

    def nested_errors(self) -> np.ndarray:
        """(draws, components) standard errors, each from a bootstrap of its replicate."""
        if not self.plan.nestable:
            raise InputError(
                "Studentising needs the standard error of each replicate, which a nested bootstrap cannot "
                "give for this scheme. Pass standard_error= to bootstrap, or use method='basic'."
            )
        with precision(self.statistic.dtype):
            self._check_unchanged()
            shared, refit = (self.key, self._source(self.program), self.plan.scheme), self.plan.refit
            if isinstance(self.program, Interpreted):
                return self._nested_in_python(self.program, shared)
            kernel, draws = resample.nested_errors, self.plan.draws
            errors = self._run(
                "Nested bootstrap", kernel, draws, (*shared, self.inner_draws), [self.program], refit=refit
            )
        return errors[:, 0]

    def jackknife(self) -> np.ndarray:
        """The statistic without each row or, to stay linear in a long sample, without groups of rows.

        With several samples, each one's deviations from their mean, times (n − 1) / n for its n groups.
        """
        with precision(self.statistic.dtype):
            self._check_unchanged()
            if not self.plan.scheme.independent:
                return self._left_out(None)
            parts = [self._left_out(sample) for sample in range(len(resample.samples_of(self.data)[0]))]
        with np.errstate(all="ignore"):
            return np.concatenate(
                [(part - resample.moments(part)[0]) * (1 - 1 / len(part)) for part in parts]
            )

    def _left_out(self, sample: int | None) -> np.ndarray:
        samples, join = (
            ([self.data], lambda parts: parts[0]) if sample is None else resample.samples_of(self.data)
        )
        periods = rows(samples[sample or 0])
        group = math.ceil(periods / _MOST_JACKKNIFE_GROUPS)
        order = None if group == 1 else np.random.default_rng(0).permutation(periods).astype(np.int32)
        sizes = [periods - group if place == (sample or 0) else None for place in range(len(samples))]
        programs = [self._retraced(self.program, join(list(map(_shortened, samples, sizes))))]
        options = {"group": group, "sample": sample}
        return self._run(
            "Jackknife",
            resample.jackknife,
            periods // group,
            (self._source(self.program), order),
            programs,
            **options,
        )[:, 0]

    def _run(
        self,
        description: str,
        kernel: Callable[..., Any],
        draws: int,
        shared: tuple[Any, ...],
        programs: list[Any],
        **static: Any,
    ) -> np.ndarray:
        """The results of compiled programs, or of one in Python on the data that the kernel draws."""
        components = sum(leaf.size for program in programs for leaf in jax.tree.leaves(program.output))
        steps = [step for step in (*programs, self.plan.scheme.sampler) if isinstance(step, Program)]
        compiled = isinstance(programs[0], Program)
        # A replicate also holds its row numbers or weights and, when nested, a replicate of its own.
        item_bytes = 2 * sum(step.working_bytes() for step in steps) + 16 * rows(self.data)
        item_bytes += 0 if compiled else 4 * sum(leaf.nbytes for leaf in jax.tree.leaves(self.data))
        require_memory(
            item_bytes + _COPIES_OF_REPLICATES * draws * components * self.statistic.dtype.itemsize,
            f"A bootstrap of {components:,} components with {draws:,} draws",
            "Use fewer draws or a smaller statistic.",
        )
        # Loops suggest a costly statistic, for which the padding of the last chunk would be felt.
        loops = compiled and (
            programs[0].traced.uses("while", "scan") or programs[0].traced.fingerprint.opaque
        )
        limit = _CPU_CHUNK_WITH_LOOPS if loops else _CPU_CHUNK
        chunk = chunk_size(item_bytes, cpu_limit=max(1, min(limit, _CPU_CHUNK_BYTES // item_bytes)))
        with progress_bar(description, draws) as advance:
            if compiled:
                statistic = _Stacked(tuple(programs))
                values = map_draws(
                    kernel, draws, *shared, chunk=chunk, progress=advance, statistic=statistic, **static
                )
            else:
                with _drawn(kernel, draws, shared, chunk, statistic=_itself, **static) as chunks:
                    values = np.concatenate(
                        [programs[0].each(data, self._numbered, advance) for data in chunks]
                    )[:, None]
        values[~np.isfinite(values)] = np.nan
        return values

    def _nested_in_python(self, program: Interpreted, shared: tuple[Any, ...]) -> np.ndarray:
        errors = []
        chunk = min(chunk_size(4 * sum(leaf.nbytes for leaf in jax.tree.leaves(self.data))), self.inner_draws)
        with progress_bar("Nested bootstrap", self.plan.draws * self.inner_draws) as advance:
            for number in range(self.plan.draws):
                inner = resample.nested_design(np.uint32(number), *shared, refit=self.plan.refit)
                with _drawn(resample.replicates, self.inner_draws, inner, chunk, statistic=_itself) as chunks:
                    values = np.concatenate([program.each(data, self._numbered, advance) for data in chunks])
                with np.errstate(all="ignore"):
                    errors.append(resample.moments(np.where(np.isfinite(values), values, np.nan))[1])
        return np.stack(errors)

    @property
    def _numbered(self) -> bool:
        return self.plan.scheme.name not in (*resample.MODELLED, "parametric")

    def _source(self, program: Statistic) -> Any:
        """What the kernels draw from: the data or, for Python to pick the rows itself, their numbers."""
        if isinstance(program, Program) or not self._numbered:
            return self.data
        return jax.tree.map(lambda array: np.arange(len(array), dtype=np.int32), self.data)

    def _retraced(self, program: Statistic, data: Any) -> Statistic:
        if isinstance(program, Interpreted) or data == shapes(self.data):
            return program
        assert isinstance(program.function, OnData)
        name = program.function.name
        try:
            traced = program.function.trace(data)
        except Untraceable as error:
            raise InputError(
                f"{name} works on x but not on {rows(data)} of its rows. Put every array that has a row for "
                f"each observation into the tuple x, and do not fix their number. ({error.cause})"
            ) from error
        if traced.output != program.output:
            raise InputError(f"{name} must return the same shapes for {rows(data)} rows as for all of x.")
        return traced

    def _check_unchanged(self) -> None:
        if isinstance(self.program, Program):
            same = self.statistic.trace(self.data).traced.fingerprint == self.program.traced.fingerprint
        else:
            # One that draws random numbers of its own cannot be checked.
            before, *now = (
                flatten(a)
                for a in (
                    self.program.arrays(self.program.example),
                    *map(self.program.evaluate, [self.data] * 2),
                )
            )
            same = np.allclose(before, now[0], atol=0, equal_nan=True) or not np.array_equal(
                now[0], now[1], equal_nan=True
            )
        if not same:
            raise InputError(
                "The statistic has changed since the bootstrap ran, perhaps through a variable it reads. "
                "Run bootstrap again, and ask for this interval before the variable changes."
            )


def _itself(data: Any) -> Any:
    return data


def _drawn(kernel: Callable[..., Any], draws: int, shared: Any, chunk: int, **static: Any) -> Any:
    """The kernel's results chunk by chunk, so that only a few chunks of data sets are held at once."""
    numbers = (
        np.arange(start, min(start + chunk, draws), dtype=np.uint32) for start in range(0, draws, chunk)
    )
    return closing(stream(kernel, numbers, *shared, chunk=chunk, **static))


def _shortened(data: Any, size: int | None) -> Any:
    return shapes(jax.tree.map(lambda array: array[:size], data))
