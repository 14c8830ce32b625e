"""The options with which a net becomes a swing model. Public functions take them as keyword arguments."""

import inspect
import re
import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from pp_inertia.common.checks import one_of, positive

F = TypeVar("F", bound=Callable[..., Any])

TAU_S = 0.1
"""The default of `tau_s`. A longer time credits a converter's droop with more inertia."""


class _Unset(str):
    """Tells a default from the same word given by the caller."""


FLAT = _Unset("flat")
"""The default of `linearise`, which a requirement may replace by its own."""

_DESCRIPTIONS = {
    "model": (
        '{"bus", "machine"}',
        '"bus" puts each unit on its bus, and "machine" behind its transient reactance.',
    ),
    "linearise": (
        '{"flat", "power_flow", "ac"}',
        '"flat" weights a branch by 1/x, and "power_flow" weights it at the solution of runpp. "ac" also lets voltages '
        'move and counts marginal losses, and is the most accurate for RoCoF. A GridCode takes "ac" unless told '
        "otherwise.",
    ),
    "strict": ("bool", "Refuse to assume typical unit data."),
    "tau_s": ("float", "The power measurement time constant of units that have droop but no inertia, in s."),
}
"""The type and the meaning of each option."""

_OTHER_PARAMETERS = "Other Parameters"
_LATER_SECTIONS = ("Raises", "Warns", "Warnings", "See Also", "Notes", "References", "Examples")
_HEADING = re.compile(r"^(\w[\w ]*)\n-{3,}$", re.MULTILINE)
_PARAMETER_NAMES = re.compile(r"^(\w+(?:, *\w+)*) *(?::|$)", re.MULTILINE)


@dataclass(frozen=True)
class ModelOptions:
    """The checked options. `_DESCRIPTIONS` gives their meaning."""

    model: str
    linearise: str = "flat"
    strict: bool = False
    tau_s: float = TAU_S

    def __post_init__(self) -> None:
        one_of("model", self.model, ("bus", "machine"))
        one_of("linearise", self.linearise, ("flat", "power_flow", "ac"))
        object.__setattr__(self, "tau_s", positive("tau_s", self.tau_s))
        object.__setattr__(self, "strict", bool(self.strict))


def takes_model_options(function: F) -> F:
    """Describe under "Other Parameters" the model options that a function takes and does not describe itself."""
    sections = _sections(inspect.cleandoc(function.__doc__ or ""))
    described = _described_parameters(sections)
    entries = [
        _entry(parameter)
        for name, parameter in inspect.signature(function).parameters.items()
        if name in _DESCRIPTIONS and name not in described
    ]
    if not entries:
        return function

    titles = [title for title, _ in sections]
    texts = [text for _, text in sections]
    if _OTHER_PARAMETERS in titles:
        at = titles.index(_OTHER_PARAMETERS)
        texts[at] = "\n".join([texts[at], *entries])
    else:
        at = next((at for at, title in enumerate(titles) if title in _LATER_SECTIONS), len(titles))
        texts.insert(at, "\n".join([_OTHER_PARAMETERS, "-" * len(_OTHER_PARAMETERS), *entries]))
    function.__doc__ = "\n\n".join(texts).strip() + "\n"
    return function


def _sections(docstring: str) -> list[tuple[str, str]]:
    """The title and the whole text of each numpydoc section. The summary comes first, and has no title."""
    headings = list(_HEADING.finditer(docstring))
    titles = ["", *(heading[1] for heading in headings)]
    starts = [0, *(heading.start() for heading in headings)]
    ends = [*starts[1:], len(docstring)]
    return [(title, docstring[start:end].rstrip()) for title, start, end in zip(titles, starts, ends, strict=True)]


def _described_parameters(sections: list[tuple[str, str]]) -> set[str]:
    described: set[str] = set()
    for title, text in sections:
        if title in ("Parameters", _OTHER_PARAMETERS):
            for names in _PARAMETER_NAMES.findall(text):
                described.update(name.strip() for name in names.split(","))
    return described


def _entry(parameter: inspect.Parameter) -> str:
    kind, meaning = _DESCRIPTIONS[parameter.name]
    if parameter.default is None:
        kind += ", optional"
    elif isinstance(parameter.default, str):
        kind += f', default "{parameter.default}"'
    elif parameter.default is not parameter.empty:
        kind += f", default {parameter.default}"
    return f"{parameter.name} : {kind}\n" + textwrap.indent(textwrap.fill(meaning, width=100), "    ")
