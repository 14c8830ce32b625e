"""What a tender has worked out so far, by what was asked. In a folder, it lets an interrupted run resume.

A folder holds tender.json, which tells its inputs, and a JSON file for each piece of finished work.
"""

import hashlib
import json
from pathlib import Path
from typing import Any

import numpy as np

from pp_inertia.errors import InputError
from pp_inertia.files.disk import write_files
from pp_inertia.results.fingerprint import differences
from pp_inertia.schedule.fingerprint import OF_THE_MODEL, of_tables

MANIFEST = "tender.json"
FORMAT_VERSION = 1
VERSION = "version"
"""The input that tells which code began the folder."""


def key_of(*question: object) -> str:
    """Of numbers, texts, arrays and lists of them."""
    text = json.dumps(question, default=lambda value: np.asarray(value).tolist())
    return hashlib.sha256(text.encode()).hexdigest()[:32]


class Journal:
    """With no folder, it keeps nothing."""

    def __init__(self, folder: Path | None, inputs: dict[str, str], fingerprint: dict[str, float]) -> None:
        self._folder = folder
        self._version = inputs[VERSION]
        self._found: dict[str, Any] = {}
        if folder is None:
            return
        try:
            folder.mkdir(exist_ok=True)
            if (folder / MANIFEST).exists():
                self._resume(folder, inputs, fingerprint)
            elif any(not path.name.startswith(".") for path in folder.iterdir()):
                raise InputError(f"{folder} holds other files. Name a new or empty folder.")
            else:
                manifest = {"format_version": FORMAT_VERSION, "inputs": inputs, "fingerprint": fingerprint}
                write_files({folder / MANIFEST: json.dumps(manifest).encode()})
        except OSError as error:
            raise InputError(f"{folder} cannot be used as a folder: {error.strerror or error}.") from error

    def _resume(self, folder: Path, inputs: dict[str, str], fingerprint: dict[str, float]) -> None:
        path = folder / MANIFEST
        try:
            manifest = json.loads(path.read_bytes())
            newer = manifest["format_version"] > FORMAT_VERSION
            changed = [part for part, digest in inputs.items() if manifest["inputs"].get(part) != digest]
            stored = manifest["fingerprint"]
            if VERSION in changed:  # Only what is taken from the user's own tables can be compared.
                changed = [part for part in changed if part not in (VERSION, *OF_THE_MODEL)]
                stored, fingerprint = of_tables(stored), of_tables(fingerprint)
            changed = changed or differences(stored, fingerprint)
            for path in folder.glob("work-*.json"):
                self._found.update(json.loads(path.read_bytes()))
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise InputError(f"{path} is damaged. Delete it, and run again.") from error
        if newer:
            raise InputError(f"{folder} is from a newer pp_inertia. Upgrade to resume it.")
        if changed:
            raise InputError(
                f"{folder} holds a tender with other inputs (changed: {', '.join(changed)}), so it cannot be resumed. "
                "Use a new folder, or delete this one."
            )

    def get(self, key: str) -> Any:
        """None if it is not known."""
        return self._found.get(self._own(key))

    def put(self, answers: dict[str, Any]) -> None:
        if self._folder:
            own = {self._own(key): answer for key, answer in answers.items()}
            write_files({self._folder / f"work-{key_of(*own)}.json": json.dumps(own).encode()})

    def _own(self, key: str) -> str:
        """What another version has simulated stays in the folder, and is not used."""
        return key_of(self._version, key)
