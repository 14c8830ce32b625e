"""The section that `takes_model_options` adds to a docstring."""

import re

import pytest

from pp_inertia.adapter.options import FLAT, takes_model_options


def documented(docstring):
    def function(net, *, model=None, linearise=FLAT, tau_s=0.1): ...

    function.__doc__ = docstring
    return takes_model_options(function).__doc__


def outline(docstring):
    """The headings and the names of the entries."""
    return re.findall(r"^(\w[\w ,]*?)(?: :|\n---)", docstring, re.MULTILINE)


@pytest.mark.parametrize("later", ["Raises", "Notes", "Examples"])
def test_only_options_that_are_taken_and_not_described_are_added(later):
    docstring = documented(
        f"""Summary.

        Parameters
        ----------
        net, linearise : object
            Unlike
            tau_s : which is only mentioned.

        Returns
        -------
        model : object

        {later}
        --------
        Text.
        """
    )
    expected = ["Parameters", "net, linearise", "Returns", "model", "Other Parameters", "model", "tau_s", later]
    assert outline(docstring) == expected
    assert re.search(rf"tau_s : float, default 0.1\n    .*, in s\.\n\n{later}", docstring)


@pytest.mark.parametrize("docstring", [None, "Summary.", "Summary.\n\nOther Parameters\n----------------\nmodel : str"])
def test_there_is_one_section_with_each_option_once(docstring):
    assert outline(documented(docstring)) == ["Other Parameters", "model", "linearise", "tau_s"]


def test_a_complete_docstring_stays_as_it_is():
    docstring = "Summary.\n\n    Parameters\n    ----------\n    model, linearise, tau_s\n        As ever.\n    "
    assert documented(docstring) == docstring
