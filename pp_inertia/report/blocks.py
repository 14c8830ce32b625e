"""The pieces of a report page. The template escapes all their text."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from pp_inertia.adapter.tables.columns import Net, as_text


@dataclass(frozen=True)
class Text:
    lines: list[str]
    kind: str = "text"
    """"text" for paragraphs, "list" for bullets, "flags" for bullets that stand out."""


@dataclass(frozen=True)
class Picture:
    source: str
    """The image, as a data URL."""
    description: str
    kind: str = "picture"


@dataclass(frozen=True)
class Table:
    caption: str
    headers: list[tuple[str, bool]]
    """Each label, and whether its column is numeric."""
    rows: list[list[str]]
    kind: str = "table"


Block = Text | Picture | Table


@dataclass(frozen=True)
class Section:
    title: str
    blocks: list[Block]


@dataclass(frozen=True)
class Page:
    title: str
    verdict: str
    good: bool
    lead: list[str]
    sections: list[Section] = field(default_factory=list)


def with_content(sections: Iterable[Section | None]) -> list[Section]:
    """None stands for a section that has no data."""
    return [section for section in sections if section]


def page_title(subject: str, net: Net) -> str:
    name = as_text(net.get("name"))
    return f"{subject}: {name}" if name else subject
