"""Where a schedule's results are kept: in memory, or in a folder of Parquet files from which a run can resume.

A folder holds schedule.json, and TABLE/N.parquet for each table and each batch of periods. Each file appears
whole or not at all, and the periods file comes last, so a batch is done exactly if that one exists.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from pp_inertia.common.extras import require
from pp_inertia.common.identity import VERSION
from pp_inertia.errors import InputError, warn
from pp_inertia.files.disk import write_files
from pp_inertia.periods.digests import DYNAMIC_DATA
from pp_inertia.periods.folder import Folder, Manifest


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

    def __init__(self, folder: Folder, manifest: Manifest) -> None:
        super().__init__(manifest)
        self.folder = folder
        with folder.reading_manifest():
            _ = self.batches  # It fails unless the manifest has the sizes.

    @classmethod
    def open(cls, path: Path) -> FolderStore:
        require("pyarrow", "parquet", "Keeping a schedule in a folder")
        folder = Folder(path, "schedule")
        return cls(folder, folder.manifest())

    @classmethod
    def begin(cls, path: Path, manifest: Manifest) -> FolderStore:
        """Return a new run's store, or that of an earlier run with the same inputs."""
        require("pyarrow", "parquet", "Keeping a schedule in a folder")
        folder = Folder(path, "schedule")
        store = cls(folder, folder.begin(manifest))
        if DYNAMIC_DATA not in manifest["inputs"]:
            folder.refuse_other_inputs(store.manifest, manifest, same_model=True)
            return store
        with folder.reading_manifest():
            version = store.manifest["terms"]["pp_inertia_version"]
        folder.refuse_other_inputs(store.manifest, manifest, same_model=version == VERSION)
        if version == VERSION:
            return store
        if not all(store.done(batch) for batch in range(store.batches)):
            raise InputError(
                f"{path} holds an unfinished grid-code run of pp_inertia {version}, whose dynamic model may differ "
                "from this one's. So it cannot be resumed. Use a new folder, or delete this one."
            )
        warn([f"{path} is returned as pp_inertia {version} cleared it. To clear it again, use a new folder."])
        return store

    def _path(self, table: str, batch: int) -> Path:
        return self.folder.path / table / f"{batch:06d}.parquet"

    def done(self, batch: int) -> bool:
        return self._path("periods", batch).exists() and self._path("offers", batch).exists()

    def put(self, table: str, batch: int, frame: pd.DataFrame) -> None:
        path = self._path(table, batch)
        with self.folder.in_use():
            path.parent.mkdir(exist_ok=True)
        write_files({path: frame.to_parquet(index=False)})

    def get(self, table: str, batch: int) -> pd.DataFrame:
        try:
            return pd.read_parquet(self._path(table, batch))
        except (OSError, ValueError) as error:
            raise InputError(
                f"{self._path(table, batch)} is missing or damaged. Delete it if it exists, and run the schedule "
                "again: it resumes."
            ) from error
