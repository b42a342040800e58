import shlex
from concurrent.futures import ThreadPoolExecutor

import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxdfm._advice import advice, command_line, option, options


@pytest.mark.parametrize(
    ("write", "python", "flags"),
    [
        (lambda: option("missing", "auto"), 'missing="auto"', "--missing auto"),
        (lambda: option("date_format"), "date_format=", "--date-format"),
        (lambda: option("dfm", True), "dfm=True", "--dfm"),
        (
            lambda: option("where", {"unit": "per cent"}),
            'where={"unit": "per cent"}',
            "--where 'unit=per cent'",
        ),
        (lambda: option("names", ["a", "b"]), 'names=["a", "b"]', "--names a --names b"),
        (lambda: option("deseasonalize", 4, flag="--seasons"), "deseasonalize=4", "--seasons 4"),
        (
            lambda: options(start=1960, table=None, end="2019"),
            'start=1960, end="2019"',
            "--start 1960 --end 2019",
        ),
        (lambda: advice("fit.placebo()", "--placebo"), "fit.placebo()", "--placebo"),
    ],
)
def test_one_message_in_two_spellings(write, python, flags):
    with command_line(), ThreadPoolExecutor(1) as pool:
        assert write() == pool.submit(write).result() == flags
    assert write() == python


@given(st.text('a ="\x27\\\né$'))
def test_advice_can_be_pasted(text):
    assert eval(f"dict({option('sheet', text)})") == {"sheet": text}
    with command_line():
        assert shlex.split(option("sheet", text)) == ["--sheet", text]
