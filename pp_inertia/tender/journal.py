"""What a tender has simulated so far, by what was asked. Its folder has a JSON file for each finished job."""

import json
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from pp_inertia.common.identity import IDENTITY
from pp_inertia.errors import InputError
from pp_inertia.files.disk import write_files
from pp_inertia.periods.digests import VERSION, digest
from pp_inertia.periods.folder import Folder, Manifest
from pp_inertia.security.cases import Run
from pp_inertia.security.jobs import Job


class Journal:
    """With no folder, it keeps nothing. What another version has simulated stays in the folder, and is not used."""

    def __init__(self, path: Path | None, manifest: Manifest) -> None:
        self._path = path
        if path is not None:
            folder = Folder(path, "tender")
            manifest = manifest | {"inputs": manifest["inputs"] | {VERSION: IDENTITY}}
            stored = folder.begin(manifest)
            with folder.reading_manifest():
                same_model = stored["inputs"][VERSION] == IDENTITY
            folder.refuse_other_inputs(stored, manifest, same_model=same_model)

    def remembered(self, question: Sequence[object], work: Callable[[], Any]) -> Any:
        """Return the answer that is stored, or else that of the work, which must fit into JSON."""
        if self._path is None:
            return work()
        path = self._file(question)
        if not path.exists():
            write_files({path: json.dumps(work()).encode()})
        try:
            return json.loads(path.read_bytes())
        except (OSError, ValueError) as error:
            raise InputError(f"{path} is damaged. Delete it, and run again.") from error

    def resuming(self, run: Run) -> Run:
        """Return a `run` that does only the jobs which are not stored yet."""

        def results(jobs: Sequence[Job]) -> Generator[Any, None, None]:
            questions = [(job.period, job.event, job.task and job.task.__name__, *job.arguments) for job in jobs]
            stored = [self._path is not None and self._file(question).exists() for question in questions]
            with closing(run([job for job, is_stored in zip(jobs, stored, strict=True) if not is_stored])) as found:
                for question in questions:
                    yield self.remembered(question, found.__next__)

        return results

    def _file(self, question: Sequence[object]) -> Path:
        assert self._path
        return self._path / f"work-{digest(IDENTITY, *question)}.json"
