"""Run the benchmarks and print Markdown tables: ``python -m benchmarks [--only KIND] [WORD ...]``.

Every measurement has a process of its own, with no compilation cache. Leave the machine idle meanwhile.
"""

import argparse
import inspect
import json
import os
import platform
import resource
import subprocess
import sys
import time
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

KINDS = ("speed", "scale", "growth", "float32")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="run only what has one of these in its name, such as bands")
    parser.add_argument("--only", choices=KINDS, action="append", help="run only this table; repeatable")
    parser.add_argument("--measure", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.measure:
        print(json.dumps(_measure(*json.loads(arguments.measure))))
        return 0

    machine = _in_process("machine")
    print(machine["text"])
    failures = 0
    for kind in arguments.only or KINDS:
        header, rows = _TABLES[kind]
        print(f"\n{_row(header)}\n{_row(['---'] * len(header))}", flush=True)
        for module, name, *details in machine[kind]:
            if not arguments.words or any(word in f"{module}.{name}" for word in arguments.words):
                try:
                    print("\n".join(map(_row, rows(machine, module, name, *details))), flush=True)
                except subprocess.CalledProcessError as error:
                    failures += 1
                    print(_row([f"{module}.{name}", "FAILED"]), flush=True)
                    print(error.stderr[-3000:], file=sys.stderr)
    return int(failures > 0)


def _in_process(*request: Any) -> Any:
    """Only the children load JAX, so that on a GPU each has the device to itself."""
    command = [sys.executable, "-m", "benchmarks", "--measure", json.dumps(request)]
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": "", "JAXDFM_CACHE_DIR": ""}
    done = subprocess.run(
        command, env=environment, cwd=Path(__file__).parents[1], capture_output=True, text=True, check=True
    )
    return json.loads(done.stdout.splitlines()[-1])


def _measure(kind: str, module: str = "", name: str = "", sizes: dict[str, int] | None = None) -> Any:
    from benchmarks._harness import Timing, timed

    if kind == "machine":
        return _machine()
    area = import_module(f"benchmarks.{module}")
    if kind == "float32":
        return [(text, int(differing), int(total)) for text, differing, total in area.float32_decisions()]
    if kind == "speed":
        result = getattr(area, name)()._asdict()
        result["cores"] = [getattr(result[side], "cores", None) for side in ("warm", "peer_time")]
    elif kind == "growth":
        result = {"seconds": timed(area.GROWTH[name][0](**sizes), 1).warm}
    else:
        start, value = time.perf_counter(), getattr(area, name)()
        seconds = value.warm if isinstance(value, Timing) else time.perf_counter() - start
        result = {
            "job": (inspect.getdoc(getattr(area, name)) or name).splitlines()[0].rstrip("."),
            "seconds": seconds,
        }
    peak = max(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return result | {"peak": peak * (1 if sys.platform == "darwin" else 1024)}


def _machine() -> dict[str, Any]:
    """The hardware, its matrix-multiply rate, and what there is to run."""
    import jax
    import numpy as np

    from benchmarks._harness import timed
    from jaxdfm.report._environment import environment

    with jax.enable_x64(True):
        square = np.random.default_rng(0).standard_normal((2500, 2500))
        placed, other = jax.device_put(square), square.copy()
        rate = (
            2
            * len(square) ** 3
            / min(timed(lambda: placed @ placed).warm, timed(lambda: square @ other).warm)
        )
    found = environment()
    versions = ", ".join(f"{name} {version}" for name, version in found["versions"].items())
    hardware = f"{', '.join(found['devices'])} on {platform.machine()}, {os.cpu_count()} cores"
    result: dict[str, Any] = {kind: [] for kind in KINDS}
    for path in sorted(Path(__file__).parent.glob("[a-z]*.py")):
        area = vars(import_module(f"benchmarks.{path.stem}"))
        for name in area:
            if name.split("_")[0] in KINDS and callable(area[name]):
                result[name.split("_")[0]].append((path.stem, name))
        result["growth"] += [(path.stem, name, sizes) for name, (_, sizes) in area.get("GROWTH", {}).items()]
    return result | {
        "rate": rate,
        "text": f"{hardware}; float64 matrix multiplication at {rate / 1e9:.0f} GFLOP/s.\n{versions}.",
    }


def _speed(machine: dict[str, Any], module: str, name: str) -> Iterator[list[str]]:
    row = _in_process("speed", module, name)
    ratio, share = row["peer_time"] / row["warm"], (row["flops"] or 0) / row["warm"] / machine["rate"]
    yield [
        row["job"],
        row["peer"],
        f"**{ratio:,.{1 if ratio < 20 else 0}f}**",
        f"{row['target']:.3g}" + " (missed)" * (ratio < row["target"]),
        *map(_seconds, (row["warm"], row["peer_time"], row["first"])),
        " / ".join("?" if cores is None else f"{cores:.1f}" for cores in row["cores"]),
        " / ".join(_seconds(each) for each in (*(row["script"] or ()), row["peer_script"]) if each),
        _gigabytes(row),
        f"{share:.0%}" if share else "",
        row["agreement"],
    ]


def _scale(machine: dict[str, Any], module: str, name: str) -> Iterator[list[str]]:
    row = _in_process("scale", module, name)
    yield [row["job"], _seconds(row["seconds"]), _gigabytes(row)]


def _growth(machine: dict[str, Any], module: str, name: str, sizes: dict[str, int]) -> Iterator[list[str]]:
    def cell(**larger: int) -> str:
        row = _in_process("growth", module, name, sizes | larger)
        return f"{_seconds(row['seconds'])}, {_gigabytes(row)}"

    usual = ", ".join(f"{key}={value:,}" for key, value in sizes.items())
    yield [
        name,
        usual,
        cell(),
        "; ".join(f"{key}: {cell(**{key: 10 * value})}" for key, value in sizes.items()),
    ]


def _float32(machine: dict[str, Any], module: str, name: str) -> Iterator[list[str]]:
    for text, differing, total in _in_process("float32", module):
        yield [text, f"{differing:,} of {total:,}"]


def _seconds(seconds: float) -> str:
    return f"{seconds:.1f} s" if seconds >= 0.9995 else f"{1000 * seconds:.3g} ms"


def _gigabytes(row: dict[str, Any]) -> str:
    return f"{row['peak'] / 1e9:.2f} GB"


def _row(cells: list[str]) -> str:
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"


_TABLES = {
    "speed": (
        [
            "job",
            "peer",
            "ratio",
            "target",
            "ours",
            "peer's",
            "our first call",
            "cores busy: ours / peer's",
            "whole script: first / second run / peer's",
            "peak memory",
            "share of matmul rate",
            "agreement",
        ],
        _speed,
    ),
    "scale": (["job", "time", "peak memory"], _scale),
    "growth": (["method", "usual size", "at that size", "with one size times ten"], _growth),
    "float32": (["decision", "float32 differs from float64"], _float32),
}

if __name__ == "__main__":
    sys.exit(main())
