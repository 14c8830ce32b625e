"""Finds buses and units by the names that users type."""

import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from typing import Generic, TypeVar

T = TypeVar("T")


def loosely(text: str) -> str:
    """The text with its case, spacing and Unicode form normalised."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


class Names(Generic[T]):
    """Looks a name up exactly, and failing that without regard to case and spacing."""

    def __init__(self, names: Iterable[str | None], things: Iterable[T]) -> None:
        self._exact: dict[str, list[T]] = defaultdict(list)
        self._loose: dict[str, list[T]] = defaultdict(list)
        for name, thing in zip(names, things, strict=True):
            if name is not None:
                self._exact[name].append(thing)
                self._loose[loosely(name)].append(thing)

    def find(self, text: str) -> list[T]:
        return self._exact.get(text) or self._loose.get(loosely(text), [])


def spelling_variants(texts: Iterable[str | None]) -> list[list[str]]:
    """The sets of these that differ only in case or spacing."""
    spellings: dict[str, list[str]] = {}
    for text in dict.fromkeys(texts):
        if text is not None:
            folded = unicodedata.normalize("NFKC", text).casefold()
            visible = "".join(character for character in folded if unicodedata.category(character)[0] not in "ZC")
            spellings.setdefault(visible, []).append(text)
    return [variants for variants in spellings.values() if len(variants) > 1]
