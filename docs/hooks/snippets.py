"""Run the Python snippets of a page as its reader would, and write their output and plots into it.

The snippets of a page share their names, and run in an empty folder with warnings as errors. A line
``<!-- assert CONDITION -->`` runs in its turn too, and holds the prose beside it to the results.
"""

import contextlib
import io
import re
import tempfile
import time
import warnings
from typing import NamedTuple

_STEP = re.compile(
    r"^```python\n(?P<code>.*?)^```$|^<!-- (?P<claim>assert .*?) -->$", re.DOTALL | re.MULTILINE
)


class Output(NamedTuple):
    """What one snippet printed, and its figures as SVG."""

    text: str
    figures: list[str]


def steps(markdown: str) -> list[tuple[int, str]]:
    """The code of each snippet and claim, with the number of lines above it."""
    return [
        (markdown.count("\n", 0, found.start(found.lastgroup)), found[found.lastgroup])
        for found in _STEP.finditer(markdown)
    ]


def run(path: str, markdown: str) -> tuple[list[Output], float]:
    """The output of each step, and the CPU seconds of all. Tracebacks give lines of the file at ``path``."""
    started = time.process_time()
    import jax
    import matplotlib

    matplotlib.use("Agg")
    names = {"__name__": "__main__"}
    x64 = jax.config.jax_enable_x64
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), warnings.catch_warnings():
        warnings.simplefilter("error")
        try:
            outputs = [_output("\n" * above + code, path, names) for above, code in steps(markdown)]
        finally:
            jax.config.update("jax_enable_x64", x64)
    return outputs, time.process_time() - started


def _output(code: str, path: str, names: dict[str, object]) -> Output:
    import pandas as pd
    from matplotlib import pyplot

    wide = pd.option_context("display.width", 110, "display.max_columns", 20)
    with contextlib.redirect_stdout(io.StringIO()) as printed, wide:
        exec(compile(code, path, "exec"), names)
    figures = []
    for number in pyplot.get_fignums():
        drawn = io.StringIO()
        pyplot.figure(number).savefig(drawn, format="svg", metadata={"Date": None})
        figures.append(drawn.getvalue())
    pyplot.close("all")
    return Output(printed.getvalue().rstrip(), figures)


def with_outputs(markdown: str, outputs: list[Output], stem: str) -> tuple[str, dict[str, str]]:
    """The page with each snippet's output below it and without the claims, and its figures by file name."""
    remaining = iter(outputs)
    files: dict[str, str] = {}

    def shown(found: re.Match[str]) -> str:
        text, figures = next(remaining)
        parts = [found[0]] if found["code"] else []
        if text:
            parts.append(f"```{{.text .output .no-copy}}\n{text}\n```")
        for figure in figures:
            name = f"figures/{stem}-{len(files) + 1}.svg"
            files[name] = figure
            parts.append(f"![The plot that the code above draws]({name})")
        return "\n\n".join(parts)

    return _STEP.sub(shown, markdown), files
