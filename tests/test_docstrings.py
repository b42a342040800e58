"""What `help` shows is complete, and its examples give what they say."""

import dataclasses
import doctest
import enum
import importlib
import inspect
import pkgutil
import re
from functools import cached_property

import pytest

import jaxdfm
from jaxdfm import core
from jaxdfm.simulation import designs, studies

# The older name of max_iterations.
UNDOCUMENTED = {"max_steps"}


def public_names():
    modules = [jaxdfm, studies] + [
        importlib.import_module(f"{package.__name__}.{module.name}")
        for package in (core, designs)
        for module in pkgutil.iter_modules(package.__path__)
        if module.name[0] != "_"
    ]
    return {
        f"{module.__name__}.{name}": getattr(module, name) for module in modules for name in module.__all__
    }


def own_members(kind):
    """The methods and properties that a class adds to those of its bases."""
    fields = getattr(kind, "__dataclass_fields__", ())
    return {name: getattr(kind, name) for name in vars(kind) if name[0] != "_" and name not in fields}


PUBLIC = public_names()
CLASSES = {
    name: kind for name, kind in PUBLIC.items() if inspect.isclass(kind) and not issubclass(kind, Exception)
}
RESULTS = {name: kind for name, kind in CLASSES.items() if issubclass(kind, jaxdfm.Result)}
FUNCTIONS = {name: value for name, value in PUBLIC.items() if callable(value) and not inspect.isclass(value)}
MEMBERS = {f"{name}.{own}": value for name in RESULTS for own, value in own_members(RESULTS[name]).items()}
METHODS = {name: value for name, value in MEMBERS.items() if inspect.isfunction(value)}
EXAMPLES = {
    name: value for name, value in (FUNCTIONS | CLASSES | MEMBERS).items() if ">>>" in (value.__doc__ or "")
}


def sections(value):
    """The text under each NumPy-style heading."""
    _, *parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.cleandoc(value.__doc__ or ""), flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def described(section):
    """The names that stand above an indented description."""
    heads = re.findall(r"^(\S[^:\n]*).*\n +\S", section, re.MULTILINE)
    return {name.strip(" *\\") for head in heads for name in head.split(",")}


def attributes(kind):
    if issubclass(kind, enum.Enum):
        return set(kind.__members__)
    fields = kind.__dataclass_fields__ if dataclasses.is_dataclass(kind) else getattr(kind, "_fields", ())
    computed = [
        name for name in dir(kind) if isinstance(getattr(kind, name, None), property | cached_property)
    ]
    return {name for name in [*fields, *computed] if not name.startswith("_")}


@pytest.mark.parametrize("name", EXAMPLES)
@pytest.mark.slow
def test_the_example_gives_what_it_says(name, tmp_path, request):
    # `monkeypatch` would turn the cache of compiled programs off.
    patch = pytest.MonkeyPatch()
    request.addfinalizer(patch.undo)
    patch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(EXAMPLES[name]), {}, name, None, None)
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE)
    assert not runner.run(example, out=report.append).failed, "".join(report)
    assert any(line.want for line in example.examples), "the example shows no answer"


@pytest.mark.quick
@pytest.mark.parametrize("name", FUNCTIONS | METHODS)
def test_every_argument_and_what_comes_back_is_described(name):
    function = (FUNCTIONS | METHODS)[name]
    found, signature = sections(function), inspect.signature(function)
    assert described(found.get("Parameters", "")) == set(signature.parameters) - {"self"} - UNDOCUMENTED
    assert described(found.get("Returns", "")) or signature.return_annotation is None


@pytest.mark.quick
@pytest.mark.parametrize("name", CLASSES)
def test_every_attribute_is_described(name):
    assert described(sections(CLASSES[name]).get("Attributes", "")) == attributes(CLASSES[name])


@pytest.mark.quick
@pytest.mark.parametrize("name", FUNCTIONS | RESULTS)
def test_there_is_an_example_and_a_source(name):
    found = sections(PUBLIC[name])
    assert ">>>" in found.get("Examples", "")
    assert found.keys() & {"References", "Notes"}


@pytest.mark.quick
@pytest.mark.parametrize("name", [name for name in RESULTS if hasattr(RESULTS[name], "plot")])
def test_plot_takes_axes_and_a_kind(name):
    plot = RESULTS[name].plot
    _, first, *rest = inspect.signature(plot).parameters.values()
    named = {parameter.name: parameter for parameter in (first, *rest)}
    assert named["ax"].default is None and isinstance(named["kind"].default, str)
    assert all(parameter.default is not parameter.empty for parameter in named.values())
    assert first.name == "ax" or inspect.unwrap(plot) is not plot, "use takes_axes_first"
