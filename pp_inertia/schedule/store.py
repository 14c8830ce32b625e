"""Where a schedule's results are kept: in memory, or in a folder of Parquet files from which a run can resume.

A folder holds schedule.json, and TABLE/N.parquet for each table and each batch of periods. Each file appears
whole or not at all, and the periods file comes last, so a batch is done exactly if that one exists.
"""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from pp_inertia.common.extras import require
from pp_inertia.errors import InputError, warn
from pp_inertia.files.disk import write_files
from pp_inertia.results.fingerprint import differences
from pp_inertia.results.record import LOADS
from pp_inertia.schedule.fingerprint import DYNAMIC_DATA, OF_THE_MODEL, of_tables

MANIFEST = "schedule.json"
FORMAT_VERSION = 1
EARLIER_MODEL = "in the dynamic model of that time"


class Store:
    """Batches in memory."""

    def __init__(self, manifest: dict[str, Any]) -> None:
        self.manifest = manifest
        self._frames: dict[tuple[str, int], pd.DataFrame] = {}

    @property
    def batches(self) -> int:
        return math.ceil(int(self.manifest["periods"]) / int(self.manifest["batch_size"]))

    def done(self, batch: int) -> bool:
        return ("periods", batch) in self._frames

    def put(self, table: str, batch: int, frame: pd.DataFrame) -> None:
        self._frames[table, batch] = frame

    def get(self, table: str, batch: int) -> pd.DataFrame:
        return self._frames[table, batch]

    def read(self, table: str) -> Iterator[pd.DataFrame]:
        return (self.get(table, batch) for batch in range(self.batches))


class FolderStore(Store):
    """Batches on disk, with a subfolder for each table."""

    def __init__(self, folder: Path, manifest: dict[str, Any]) -> None:
        super().__init__(manifest)
        self.folder = folder

    @classmethod
    def open(cls, folder: Path) -> FolderStore:
        require("pyarrow", "parquet", "Keeping a schedule in a folder")
        try:
            store = cls(folder, json.loads((folder / MANIFEST).read_text(encoding="utf-8")))
            newer = store.manifest["format_version"] > FORMAT_VERSION
            _ = store.batches  # fails unless the manifest has the sizes
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(f"{folder} holds no schedule: its {MANIFEST} is missing or damaged.") from error
        if newer:
            raise InputError(f"{folder} is from a newer pp_inertia. Upgrade to read it.")
        return store

    @classmethod
    def begin(cls, folder: Path, manifest: dict[str, Any]) -> FolderStore:
        """A new run's store, or that of an earlier run with the same inputs."""
        require("pyarrow", "parquet", "Keeping a schedule in a folder")
        try:
            if (folder / MANIFEST).exists():
                store = cls.open(folder)
                store._check_resumable(manifest)
            elif folder.exists() and any(not path.name.startswith(".") for path in folder.iterdir()):
                raise InputError(f"{folder} is not empty, and holds no schedule. Use a new folder.")
            else:
                folder.mkdir(parents=True, exist_ok=True)
                store = cls(folder, {"format_version": FORMAT_VERSION, **manifest})
                write_files({folder / MANIFEST: json.dumps(store.manifest, indent=1).encode()})
        except OSError as error:
            raise _unusable(folder, error) from error
        return store

    def _check_resumable(self, manifest: dict[str, Any]) -> None:
        """Refuse a run whose inputs differ from the folder's, or cannot be shown not to."""
        stored = self.manifest
        changed = [part for part, digest in manifest["inputs"].items() if stored.get("inputs", {}).get(part) != digest]
        fingerprint = stored.get("fingerprint", {})
        earlier_model = DYNAMIC_DATA in manifest["inputs"] and LOADS not in stored
        if earlier_model:  # Only what is taken from the user's own tables can be compared.
            changed = [part for part in changed if part not in OF_THE_MODEL]
            fingerprint = of_tables(fingerprint)
        if fingerprint and not changed:
            changed = differences(
                fingerprint, of_tables(manifest["fingerprint"]) if earlier_model else manifest["fingerprint"]
            )
        if changed:
            raise InputError(
                f"{self.folder} holds a run with other inputs (changed: {', '.join(changed)}), so it cannot be "
                "resumed. Use a new folder, or delete this one."
            )
        if earlier_model and not all(self.done(batch) for batch in range(self.batches)):
            raise InputError(
                f"{self.folder} holds an unfinished grid-code run of an earlier pp_inertia, whose dynamic model "
                "differs from this one's. So it cannot be resumed. Use a new folder, or delete this one."
            )
        if earlier_model:
            warn([f"{self.folder} is returned as an earlier pp_inertia cleared it, {EARLIER_MODEL}. Use a new folder."])

    def _path(self, table: str, batch: int) -> Path:
        return self.folder / table / f"{batch:06d}.parquet"

    def done(self, batch: int) -> bool:
        return self._path("periods", batch).exists() and self._path("offers", batch).exists()

    def put(self, table: str, batch: int, frame: pd.DataFrame) -> None:
        path = self._path(table, batch)
        try:
            path.parent.mkdir(exist_ok=True)
        except OSError as error:
            raise _unusable(self.folder, error) from error
        write_files({path: frame.to_parquet(index=False)})

    def get(self, table: str, batch: int) -> pd.DataFrame:
        try:
            return pd.read_parquet(self._path(table, batch))
        except (OSError, ValueError) as error:
            raise InputError(
                f"{self._path(table, batch)} is missing or damaged. Delete it if it exists, and run the schedule "
                "again: it resumes."
            ) from error


def _unusable(folder: Path, error: OSError) -> InputError:
    return InputError(f"{folder} cannot be used as a folder: {error.strerror or error}.")
