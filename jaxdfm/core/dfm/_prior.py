"""A user's penalty on the parameters, as a log prior that kernels can take as an argument."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxdfm._errors import InputError
from jaxdfm._runtime import is_traced, kernel
from jaxdfm.core.dfm._parameters import BY_SERIES, AnyParameters, changed
from jaxdfm.core.dfm._restrictions import Restrictions, identified


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Prior:
    """Minus ``penalty(params, *args)``, for parameters whose first ``empty`` series only pad the panel."""

    penalty: Callable[..., Any] = field(metadata={"static": True})
    args: tuple[Any, ...]
    empty: int = field(default=0, metadata={"static": True})

    def __call__(self, params: AnyParameters, model: Restrictions) -> Float[Array, ""]:
        # The penalty sees the parameters as they are reported. So it is as flat along rotations as the
        # likelihood is, and the identification rule does not move the optimum.
        params = identified(params, model)
        real = {
            name: jax.lax.slice_in_dim(leaf, self.empty, None, axis=BY_SERIES[name][0])
            for name, leaf in params._asdict().items()
            if name in BY_SERIES
        }
        value = jnp.asarray(self.penalty(changed(params, **real), *self.args))
        if value.shape or jnp.iscomplexobj(value):
            raise InputError(
                f"penalty must return one real number, not {value.dtype} of shape {value.shape}."
            )
        return -value.astype(params.loadings.dtype)


def as_prior(
    penalty: Callable[..., Any] | None, args: Any, like: AnyParameters | None = None
) -> Prior | None:
    """Check a penalty. Given parameters ``like`` its own, traced values that it closes over join its args."""
    if not isinstance(args, tuple | list):
        raise InputError(
            f"args must be a tuple of hyperparameters, such as (1.0,), not a {type(args).__name__}."
        )
    if penalty is None and not args:
        return None
    if not callable(penalty):
        raise InputError(f"penalty must be a function of (params, *args), not {penalty!r}.")
    if like is not None:
        converted, held = jax.closure_convert(lambda *given: penalty(*given), like, *args)
        if is_traced(held):
            return Prior(converted, (*args, *held))
    return Prior(penalty, tuple(args))


def log_prior(prior: Prior | None, params: AnyParameters, model: Restrictions) -> Any:
    """What a fit adds to the log-likelihood."""
    return 0 if prior is None else prior(params, model)


@kernel(quick_compile=True)
def log_priors(prior: Prior, params: AnyParameters, model: Restrictions) -> Float[Array, " count"]:
    """The same for a batch of parameters."""
    return jax.vmap(prior, (0, None))(params, model)
