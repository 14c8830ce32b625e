"""Every public name explains itself in help(), and its example runs."""

import doctest
import inspect
import re

import pytest
from matplotlib import pyplot

import pp_inertia as ppi
from pp_inertia.analysis.check import Check
from pp_inertia.results.read import Result
from pp_inertia.tender.results import Tender

PUBLIC = {name: getattr(ppi, name) for name in ppi.__all__ if callable(getattr(ppi, name))}
PUBLIC |= {kind.__name__: kind for kind in (Check, Result, Tender)}
FUNCTIONS = [name for name, value in PUBLIC.items() if inspect.isfunction(value)]
CLASSES = [name for name, value in PUBLIC.items() if inspect.isclass(value) and not issubclass(value, Exception)]
WITH_EXAMPLE = [name for name, value in PUBLIC.items() if ">>>" in value.__doc__]


def sections(value):
    _, *parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(value), flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def described(value, *titles):
    text = "\n".join(sections(value).get(title, "") for title in titles)
    return {name for line in re.findall(r"^(\S[^:\n]*)", text, flags=re.MULTILINE) for name in re.findall(r"\w+", line)}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_describes_its_parameters_and_its_result(name):
    function = PUBLIC[name]
    signature = inspect.signature(function)
    assert described(function, "Parameters", "Other Parameters") == set(signature.parameters)
    assert "Returns" in sections(function) or signature.return_annotation in (None, "None")


@pytest.mark.parametrize("name", CLASSES)
def test_a_class_describes_its_fields(name):
    fields = {field for field in inspect.signature(PUBLIC[name]).parameters if not field.startswith("_")}
    assert fields <= described(PUBLIC[name], "Parameters", "Attributes")


def test_the_main_functions_have_an_example():
    assert {"run_market", "run_schedule", "run_tender", "verify", "load_grid", "simulate"} <= set(WITH_EXAMPLE)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", WITH_EXAMPLE)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), {}, name, None, None)
    outcome = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    pyplot.close("all")
    assert outcome.failed == 0
