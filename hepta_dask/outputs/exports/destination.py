"""Where an export may go, and putting it there whole."""

import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from hepta_dask.core.files import PARTIAL, explaining_full_disk, read_json
from hepta_dask.errors import InputError

EXPORTS = "exports"
"""The subfolder of a run that is left to exports."""

_FOREIGN_SUFFIXES = {".csv", ".geojson", ".parquet", ".zarr"}
"""No file of a run's own has any of these."""


def check(paths: list[Path], sources: Iterable[Path], overwrite: bool) -> None:
    """Refuse to write where something could be lost. `sources` are the files of the result."""
    protected = {source.resolve() for source in sources}
    for path in paths:
        if path.resolve() in protected:
            raise InputError(f"{path} is one of the run's own outputs. Export to another name.")
        _require_outside_runs(path)
        _require_free(path, overwrite)


@contextmanager
def publishing(paths: list[Path], overwrite: bool) -> Iterator[list[Path]]:
    """Give temporary names for files or stores in one folder, which replace `paths` on success."""
    paths = [path.resolve() for path in paths]
    # The drafts go in the nearest folder that exists, so that a refusal leaves no new one behind.
    nearest = next(folder for folder in paths[0].parents if folder.exists())
    with tempfile.TemporaryDirectory(prefix=PARTIAL, dir=nearest) as scratch:
        drafts = [Path(scratch, path.name) for path in paths]
        with explaining_full_disk(nearest):
            yield drafts
        for path in paths:
            _require_free(path, overwrite)
            path.parent.mkdir(parents=True, exist_ok=True)
        for draft, path in zip(drafts, paths, strict=True):
            if path.exists() and (path.is_dir() or draft.is_dir()):
                path.rename(Path(scratch, f"old-{path.name}"))
            draft.replace(path)


def _require_outside_runs(path: Path) -> None:
    """Refuse a name in a run folder that one of the run's own files could have."""
    place = path.resolve()
    for run in filter(_is_run, place.parents):
        entry = Path(place.relative_to(run).parts[0])
        if entry.name != EXPORTS and not _FOREIGN_SUFFIXES.intersection(entry.suffixes):
            raise InputError(
                f"{path} is in a run folder, where it could take the place of the run's own "
                f"files. Export to somewhere under {run / EXPORTS}, or outside the run."
            )


def _is_run(folder: Path) -> bool:
    plan = read_json(folder / "plan.json")
    return isinstance(plan, dict) and str(plan.get("written_by")).startswith("hepta-dask")


def _require_free(path: Path, overwrite: bool) -> None:
    """Refuse a path that holds something, unless that may be replaced."""
    if file := next(filter(Path.is_file, path.parents), None):
        raise InputError(f"{file} is a file, so it cannot hold {path.name}. Give another name.")
    if not path.exists():
        return
    if not (path.is_file() or _is_exported_store(path)):
        raise InputError(
            f"{path} exists, and is neither a plain file nor an earlier export, so it is never "
            "replaced. Give a new name, which may be inside a folder."
        )
    if not overwrite:
        raise InputError(
            f"{path} exists. Give a new name, or replace it with --overwrite (overwrite=True)."
        )


def _is_exported_store(path: Path) -> bool:
    attributes = read_json(path / ".zattrs")
    return isinstance(attributes, dict) and "hepta_format_version" in attributes
