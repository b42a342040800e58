"""The pages of the API reference: whatever the packages export, for mkdocstrings to fill in."""

import pkgutil
import re
from importlib import import_module

import jaxdfm

# Blocks of code, headings and links are matched only to be passed over.
_NAME = re.compile(r"^```(?s:.*?)^```|^#.*|\[[^\[\]]*\]\(|`(?P<name>[^`\n]+)`", re.MULTILINE)


def sections() -> dict[str, dict[str, str]]:
    """By section and title, the import path of what each page shows."""
    found: dict[str, dict[str, str]] = {"Functions": {}, "Results": {}, "Errors and warnings": {}}
    for name in sorted(jaxdfm.__all__, key=str.lower):
        # Only the errors are loaded with the package, and looking at the rest would import all of it.
        is_error = name[0].isupper() and isinstance(vars(jaxdfm).get(name), type)
        section = "Errors and warnings" if is_error else "Results" if name[0].isupper() else "Functions"
        found[section][name] = f"jaxdfm.{name}"
    found["Kernels"] = {f"core.{name}": f"jaxdfm.core.{name}" for name in _modules("jaxdfm.core")}
    designs = "jaxdfm.simulation.designs"
    found["Simulation"] = {f"designs.{name}": f"{designs}.{name}" for name in _modules(designs)}
    found["Simulation"]["simulation.studies"] = "jaxdfm.simulation.studies"
    return found


def location(path: str) -> str:
    """The file of an object's page."""
    return f"reference/{path.removeprefix('jaxdfm.')}.md"


def page(path: str) -> str:
    """The Markdown of an object's page."""
    return f"::: {path}\n"


def linked(markdown: str, *, overview: bool) -> str:
    """The page with each exported name that stands as code, or as a call, linked to its entry."""
    paths = {title: path for section in sections().values() for title, path in section.items()}

    def link(found: re.Match[str]) -> str:
        name = (found["name"] or "").partition("(")[0]
        if name not in paths:
            return found[0]
        # A plain word such as `bootstrap` may be a method or an option, unless the page calls the function.
        if name.isalpha() and name.islower() and not overview and f"jaxdfm.{name}(" not in markdown:
            return found[0]
        return f"[{found[0]}]({location(paths[name])})"

    return _NAME.sub(link, markdown)


def _modules(package: str) -> list[str]:
    found = pkgutil.iter_modules(import_module(package).__path__)
    return [module.name for module in found if not module.name.startswith("_")]
