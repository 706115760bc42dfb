"""Messages keep the options that they name as fields, however often they are wrapped, so that flags can be shown."""

import warnings

import pytest

import fasttomo as ft
from fasttomo._messages import Option, message_of

COUNTS = "basis,outcome,count\nX,0,6\nX,1,4\n"


def options_in(problem):
    return [(part.name, part.value) for part in message_of(problem).parts if isinstance(part, Option)]


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        (COUNTS, {"sheet": "run"}, [("sheet", None)]),
        (COUNTS, {"columns": {"cuont": "count"}}, [("columns", None)]),
        ("projector;count;note\nH;1,234;a\nV;5;b\n", {}, [("decimal", None)]),
        ("alpha,count\n3,5\n7,6\n", {}, [("columns", {"projector": "NAME"})]),
        ("prep,projector,count\nH,H,5\nV,D,6\n", {}, [("by", "prep")]),
        ("conf['NQubits'] = 2\n", {}, [("conf", None)]),
    ],
)
def test_an_error_about_a_file_keeps_its_options(text, options, expected, write):
    with pytest.raises(ValueError, match=r"option|columns|read_many") as caught:
        ft.read(write(text), **options)
    assert options_in(caught.value)[: len(expected)] == expected


def test_an_error_about_a_calibration_keeps_its_options(write):
    calibration = write("prep;outcome;count\n0;0;1,234\n1;1;5\n")
    with pytest.raises(ValueError, match=r"the calibration .*row 2") as caught:
        ft.read(write(COUNTS), calibration=calibration)
    assert options_in(caught.value) == [("decimal", None)]


def test_a_warning_of_several_sentences_keeps_its_options(write):
    text = "delay,basis,outcome,count\n5,X,0,6\n5,X,1,4\n9,X,0,7\n9,X,1,3\n"
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ft.read(write(text))
    [warning] = caught
    assert options_in(warning.message) == [("by", "delay"), ("columns", None), ("columns", {"ignore": "delay"})]
