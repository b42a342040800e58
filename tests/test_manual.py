"""The README's snippets and the examples run, and the manual's links and names are real.

The snippets under docs/ are run by ``mkdocs build --strict``, with the code that the last tests here check.
"""

import contextlib
import re
import runpy
from pathlib import Path
from types import SimpleNamespace

import jax
import pytest

import jaxdfm

ROOT = Path(__file__).parents[1]
README = ROOT / "README.md"
PAGES = [README, *sorted((ROOT / "docs").glob("*.md"))]
snippets = SimpleNamespace(**runpy.run_path(str(ROOT / "docs/hooks/snippets.py")))


@pytest.fixture
def as_a_user(tmp_path):
    """An empty folder and JAX's own defaults. Settings that a script changes are put back."""
    x64 = jax.config.jax_enable_x64
    with contextlib.chdir(tmp_path), jax.numpy_rank_promotion("allow"):
        yield
    jax.config.update("jax_enable_x64", x64)


def test_the_readme_shows_what_its_example_prints(as_a_user):
    text = README.read_text("utf-8")
    outputs, _ = snippets.run(str(README), text)
    assert outputs[0].text.split() == re.search(r"```text\n(.*?)```", text, re.DOTALL)[1].split()


@pytest.mark.slow
@pytest.mark.parametrize("example", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.stem)
def test_examples_run(example, as_a_user, capsys):
    runpy.run_path(str(example), run_name="__main__")
    assert capsys.readouterr().out


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text("utf-8")):
            path = page.parent / target if target else page
            assert path.exists(), f"{page.name} links to {target}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
                assert anchor in [
                    re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings
                ], f"{page.name} links to {target}#{anchor}"


def test_the_reference_names_everything_public():
    text = (ROOT / "docs/api.md").read_text("utf-8")
    assert not [name for name in jaxdfm.__all__ if f"`{name}`" not in text]


def test_a_page_shows_what_its_snippets_print_and_draw():
    page = (
        "```python\nn = 6 * 7\nprint(n)\n```\n\nProse.\n\n<!-- assert n == 42 -->\n\n"
        "```python\nfrom matplotlib import pyplot\npyplot.plot([0, n])\n```\n"
    )
    shown, figures = snippets.with_outputs(page, snippets.run("page.md", page)[0], "page")
    assert shown.index("print(n)") < shown.index("\n42\n") < shown.index("Prose.") < shown.index("page-1.svg")
    assert "assert" not in shown
    assert list(figures) == ["figures/page-1.svg"]
    assert "<svg" in figures["figures/page-1.svg"]


@pytest.mark.filterwarnings("default")
@pytest.mark.parametrize(
    ("page", "error"),
    [
        ("Text\n```python\n1 / 0\n```", ZeroDivisionError),
        ("Text\n```python\nimport warnings; warnings.warn('unexpected')\n```", UserWarning),
        ("Text\n\n<!-- assert 1 > 2 -->", AssertionError),
    ],
    ids=["exception", "warning", "claim"],
)
def test_a_faulty_page_fails_at_its_line(page, error):
    with pytest.raises(error) as caught:
        snippets.run("page.md", page)
    assert caught.traceback[-1].lineno + 1 == 3
