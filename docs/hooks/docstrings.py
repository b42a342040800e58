"""A Griffe extension that makes the reference say each thing once, and in figures."""

import re
from contextlib import suppress
from typing import Any

import griffe


class Tidy(griffe.Extension):
    """Applied to the source as mkdocstrings reads it."""

    def on_class(self, *, cls: griffe.Class, **_: Any) -> None:
        """A property of one line gets no entry of its own if the class's docstring lists it."""
        listed = cls.docstring.value if cls.docstring else ""
        for name, member in cls.attributes.items():
            one_line = not member.is_alias and member.docstring and len(member.docstring.lines) == 1
            if one_line and re.search(rf"^{name}\b", listed, re.MULTILINE):
                member.docstring = None

    def on_function(self, *, func: griffe.Function, **_: Any) -> None:
        """A default that is a constant of the package shows as its value."""
        for parameter in func.parameters:
            if isinstance(parameter.default, griffe.ExprName | griffe.ExprAttribute):
                with suppress(KeyError, griffe.AliasResolutionError):
                    constant = func.modules_collection.get_member(parameter.default.canonical_path)
                    if constant.is_attribute and isinstance(constant.value, str):
                        parameter.default = constant.value
