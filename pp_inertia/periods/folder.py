"""A folder in which a long run keeps its work, so that the same call can resume it.

Its manifest, schedule.json or tender.json, has the format version and the digests of the inputs.
"""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pp_inertia.errors import InputError
from pp_inertia.files.disk import write_files
from pp_inertia.periods.digests import OF_THE_MODEL, of_tables
from pp_inertia.results.fingerprint import differences

FORMAT_VERSION = 1

Manifest = dict[str, Any]


@dataclass(frozen=True)
class Folder:
    path: Path
    kind: str
    """The kind of run: "schedule" or "tender"."""

    @property
    def _manifest_path(self) -> Path:
        return self.path / f"{self.kind}.json"

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Turn a failure of the disk into a message."""
        try:
            yield
        except OSError as error:
            raise InputError(f"{self.path} cannot be used as a folder: {error.strerror or error}.") from error

    @contextmanager
    def reading_manifest(self) -> Iterator[None]:
        """Turn a manifest that lacks what is asked of it into a message."""
        try:
            yield
        except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
            name = self._manifest_path.name
            raise InputError(f"{self.path} holds no {self.kind}: its {name} is missing or damaged.") from error

    def manifest(self) -> Manifest:
        with self.reading_manifest():
            manifest: Manifest = json.loads(self._manifest_path.read_bytes())
            newer = manifest["format_version"] > FORMAT_VERSION
        if newer:
            raise InputError(f"{self.path} is from a newer pp_inertia. Upgrade to read it.")
        return manifest

    def begin(self, manifest: Manifest) -> Manifest:
        """Return the manifest that the folder has. A new or empty folder gets this one."""
        with self.in_use():
            if not self._manifest_path.exists():
                self.path.mkdir(parents=True, exist_ok=True)
                if any(not path.name.startswith(".") for path in self.path.iterdir()):
                    raise InputError(f"{self.path} is not empty, and holds no {self.kind}. Use a new folder.")
                text = json.dumps({"format_version": FORMAT_VERSION, **manifest}, indent=1)
                write_files({self._manifest_path: text.encode()})
        return self.manifest()

    def refuse_other_inputs(self, stored: Manifest, manifest: Manifest, *, same_model: bool) -> None:
        """Refuse a run whose inputs differ from the folder's.

        Without the `same_model`, only what is taken from the user's own tables can be compared.
        """
        with self.reading_manifest():
            changed = [part for part, digest in manifest["inputs"].items() if stored["inputs"].get(part) != digest]
            then, now = stored.get("fingerprint", {}), manifest["fingerprint"]
            if not same_model:
                changed = [part for part in changed if part not in OF_THE_MODEL]
                then, now = of_tables(then), of_tables(now)
            if then and not changed:
                changed = differences(then, now)
        if changed:
            raise InputError(
                f"{self.path} holds a run with other inputs (changed: {', '.join(changed)}), so it cannot be "
                "resumed. Use a new folder, or delete this one."
            )
