"""The run folder, which is all the state that a run has. Reading it imports nothing heavy."""

import itertools
import re
import secrets
import shlex
import shutil
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError

from hepta_dask._version import FORMAT_VERSION, __version__, require_known_format
from hepta_dask.core.files import PARTIAL, link_or_copy, read_json, write_json
from hepta_dask.engine.stage import KEPT, SCRATCH
from hepta_dask.errors import InputError
from hepta_dask.products.tracks.tiling import Tiling

INDEX = "index-"
_INDEX_NAME = re.compile(INDEX + "[0-9a-f]{8}")
_OBSERVATIONS_NAME = re.compile(r"observations-[0-9a-f]{32}\.nc")
DEMO_INPUT = "demo-ocean.nc"
WRITTEN_BY = f"hepta-dask {__version__}"


class ProductRecord(BaseModel):
    """Output files that are made together."""

    settings: dict[str, Any] = {}
    stamp: str = ""
    """A digest of all that they must be made from: code, input and settings."""
    files: list[str] = []
    frozen: bool = False
    """Whether an earlier release made them. They stay for as long as the input is the same."""


class Manifest(BaseModel):
    """The content of plan.json."""

    model_config = ConfigDict(frozen=True)

    format_version: int = FORMAT_VERSION
    written_by: str = WRITTEN_BY
    inputs: list[str]
    """As the user named them. Empty for an xarray.Dataset."""
    input_settings: dict[str, Any]
    tile: tuple[int, int, int] | None
    """As the user asked for it."""
    crossings: bool
    tiling: Tiling | None = None
    """None in a run of vertical axes or of a composite, whose tasks are not boxes."""
    epsilon: float | None = None
    rows_per_step: float | None = None
    snapshots: dict[str, Any] | None = None
    """For vertical axes, the times at which they are found."""
    index: str = ""
    """The subfolder with the index of the input files. Empty for an xarray.Dataset."""
    fingerprint: str = ""
    kept_stages: dict[str, tuple[int, ...]] = {}
    """The shape of each stage that `hepta status` shows. The first is that of the tiles."""
    products: dict[str, ProductRecord] = {}


class RunFolder:
    """The names of things in a run folder, and the records of what is planned and finished."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path).expanduser().absolute()
        self.plan_file = self.path / "plan.json"
        self.finished_file = self.path / "finished.json"
        self.options_file = self.path / "cluster-options.json"
        self.progress_file = self.path / "progress.json"
        self.submission_file = self.path / "submission.json"
        self.lock_file = self.path / "driver.lock"
        self.cancel_file = self.path / "cancel"
        self.failures = self.path / "failures"
        self.chunks = self.path / ".chunks"
        """Those that were fetched from a server, while a driver runs."""
        self.previous = self.path / "previous"
        """Outdated outputs, until the new ones are there."""
        self.earlier = self.path / "earlier"
        """Outputs that were made with other settings, for good."""

    def __str__(self) -> str:
        here = Path.cwd()
        return str(self.path.relative_to(here) if self.path.is_relative_to(here) else self.path)

    def command(self, name: str, *options: str) -> str:
        """Spell out a `hepta` command on this run, ready to be pasted into a shell."""
        return shlex.join(["hepta", name, str(self), *options])

    def require_ours(self) -> None:
        """Refuse a path at which a new run could overwrite somebody's files."""
        if self.plan_file.exists() or not self.path.exists():
            return
        if not self.path.is_dir():
            raise InputError(f"{self} is a file. Give the name of a new folder with -o.")
        for entry in self.path.iterdir():
            if not self._may_precede_plan(entry.name):
                raise InputError(
                    f"{self} already holds '{entry.name}' and is not a run folder. Nothing was "
                    "changed. Give a new or empty folder with -o."
                )

    def _may_precede_plan(self, name: str) -> bool:
        """Tell whether a command that was killed before it stored a plan may have left this."""
        if name in ("logs", "cluster", DEMO_INPUT, self.lock_file.name) or name.startswith("."):
            return True
        return bool(_INDEX_NAME.fullmatch(name) or _OBSERVATIONS_NAME.fullmatch(name))

    @property
    def holds_outputs_alone(self) -> bool:
        """Whether it has outputs and no plan, as an imported atlas and copied outputs do."""
        outputs = (self.path / name for name in ("tracks.nc", "eddies.nc"))
        return not self.plan_file.exists() and any(path.exists() for path in outputs)

    def read_manifest(self) -> Manifest:
        """Read plan.json, or say why this is no run folder."""
        if self.holds_outputs_alone:
            raise InputError(
                f"{self} is not a run folder: it holds an imported atlas or copied outputs, with "
                "no input and nothing to compute. It can be selected from, analysed, drawn and "
                "exported."
            )
        if not self.path.exists():
            raise InputError(f"There is no folder {self}. Give the one that followed -o.")
        if not self.plan_file.exists():
            raise InputError(
                f"{self} is not a run folder: it has no {self.plan_file.name}. Give the folder "
                "that followed -o in `hepta run`."
            )
        content = read_json(self.plan_file)
        if isinstance(content, dict):
            require_known_format(content.get("format_version"), self.plan_file)
        try:
            return Manifest.model_validate(_upgrade_eddy_settings(content))
        except (ValidationError, AttributeError, KeyError, TypeError):
            raise InputError(
                f"{self.plan_file} is damaged or unreadable. Restore it, or start the run again "
                "in a new folder."
            ) from None

    def write_manifest(self, manifest: Manifest) -> None:
        """Adopt a plan. Outputs of the one before are set aside until new ones replace them."""
        write_json(self.plan_file, manifest.model_dump(mode="json"))
        finished = self.finished(manifest)
        # An outdated record could come true again, for files that were made by another plan.
        records = read_json(self.finished_file) or {}
        if len(records) > len(finished):
            write_json(self.finished_file, {name: records[name] for name in finished})
        for name, product in manifest.products.items():
            for file in product.files:
                if name not in finished and (self.path / file).exists():
                    self.previous.mkdir(exist_ok=True)
                    (self.path / file).replace(self.previous / file)
        for index in self.path.glob(f"{INDEX}*"):
            if index.name != manifest.index and _INDEX_NAME.fullmatch(index.name):
                shutil.rmtree(index, ignore_errors=True)
        wanted = [product.settings.get("observations") for product in manifest.products.values()]
        for path in self.path.glob("observations-*"):  # Those of an earlier composite.
            if path.name not in wanted and _OBSERVATIONS_NAME.fullmatch(path.name):
                path.unlink()

    def keep_earlier(self, name: str, files: list[str]) -> Path:
        """Give files a second name in a new folder, which `open_run` takes. It costs no space."""
        candidates = (self.earlier / f"{name}-{number}" for number in itertools.count(1))
        kept = next(folder for folder in candidates if not folder.exists())
        for file in files:
            link_or_copy(self.path / file, kept / file)
        return kept

    def branch(self, other: "RunFolder", products: tuple[str, ...]) -> None:
        """Make another run folder with some of this one's products, sharing their files."""
        manifest = self.read_manifest()
        records = {name: product for name, product in manifest.products.items() if name in products}
        outputs = [self.path / file for record in records.values() for file in record.files]
        kept = [*self.path.glob(f"{KEPT}/*/*.bin"), *self.path.glob(f"{INDEX}*/*/*")]
        draft = other.path.with_name(f"{PARTIAL}{secrets.token_hex(4)}-{other.path.name}")
        try:
            for path in [*outputs, *kept, self.finished_file, self.options_file]:
                if path.exists():
                    link_or_copy(path, draft / path.relative_to(self.path))
            RunFolder(draft).write_manifest(manifest.model_copy(update={"products": records}))
            draft.replace(other.path)
        finally:
            shutil.rmtree(draft, ignore_errors=True)

    def finished(self, manifest: Manifest) -> dict[str, dict[str, int]]:
        """Give the counts of each product whose files are there, whole, and made by this plan."""
        records = read_json(self.finished_file) or {}
        return {
            name: records[name]["census"]
            for name, product in manifest.products.items()
            if name in records
            and records[name]["stamp"] == product.stamp
            and records[name]["sizes"] == self._sizes(product)
        }

    def mark_finished(self, name: str, product: ProductRecord, counts: dict[str, int]) -> None:
        """Record that a product's files are there, and drop those that they replace."""
        record = {"stamp": product.stamp, "sizes": self._sizes(product), "census": counts}
        write_json(self.finished_file, (read_json(self.finished_file) or {}) | {name: record})
        for file in product.files:
            (self.previous / file).unlink(missing_ok=True)
        if self.previous.is_dir() and not any(self.previous.iterdir()):
            self.previous.rmdir()

    def sweep(self) -> None:
        """Remove what only a live driver needs, and what killed tasks left half written."""
        shutil.rmtree(self.path / SCRATCH, ignore_errors=True)
        for pattern in (f"{PARTIAL}*", f"{KEPT}/*/{PARTIAL}*"):
            for partial in self.path.glob(pattern):
                if not partial.is_dir():  # That holds the draft of an export or a figure.
                    partial.unlink(missing_ok=True)

    def _sizes(self, product: ProductRecord) -> list[int | None]:
        paths = (self.path / file for file in product.files)
        return [path.stat().st_size if path.exists() else None for path in paths]


def _upgrade_eddy_settings(content: Any) -> Any:
    """Move the eddies' settings of format 1 to their product. Its defaults become today's."""
    if content["format_version"] == 1 and (settings := content.pop("eddy_settings", None)):
        defaults = {"core_prominence": 0.05, "max_absence": 4, "contour_points": 32}
        chosen = {name: value for name, value in settings.items() if defaults.get(name) != value}
        content["products"]["eddies"]["settings"] = chosen
    return content
