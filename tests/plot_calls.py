"""The ways in which every result's `plot` can be called."""

import inspect

import pytest
from matplotlib.figure import Figure

from jaxdfm import InputError


def assert_regular_plot(result, *kinds):
    """Every way of calling draws on the axes that it returns. The first of the kinds is the default."""
    assert inspect.signature(result.plot).parameters["kind"].default == kinds[0]
    assert result.plot().has_data() and result.plot(kind=kinds[-1]).has_data()
    calls = [result.plot, lambda ax: result.plot(ax=ax)]
    for call in calls + [lambda ax, kind=kind: result.plot(ax, kind=kind) for kind in kinds]:
        ax = Figure().add_subplot()
        assert call(ax) is ax and ax.has_data()
    with pytest.raises(InputError, match=f"kind must be one of {', '.join(map(repr, kinds))}; got 'pie'"):
        result.plot(kind="pie")
