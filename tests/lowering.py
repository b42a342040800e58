"""Proof that a kernel lowers for a GPU. It says nothing about speed or results there."""

import re

import jax
import numpy as np

from jaxdfm._runtime import as_accelerator


def assert_lowers_for_cuda(function, *args):
    """Export `function(*args)` for CUDA in both precisions, and find no call back to the host."""
    for real, complex_ in ((np.float32, np.complex64), (np.float64, np.complex128)):

        def cast(leaf, real=real, complex_=complex_):
            kind = getattr(getattr(leaf, "dtype", None), "kind", "")
            return np.asarray(leaf, real if kind == "f" else complex_) if kind in ("f", "c") else leaf

        with as_accelerator(), jax.enable_x64(real is np.float64):
            flat = jax.jit(lambda *given: jax.tree.leaves(function(*given)))
            text = jax.export.export(flat, platforms=["cuda"])(*jax.tree.map(cast, args)).mlir_module()
        targets = set(re.findall(r"custom_call @([\w.]+)", text))
        assert not [name for name in targets if "callback" in name or "lapack" in name], targets
        assert not re.search(r"stablehlo\.(send|recv|infeed|outfeed)", text)
        assert real is np.float64 or "xf64>" not in text
