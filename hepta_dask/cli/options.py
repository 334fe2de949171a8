"""Flags made from the settings models, so that each option is declared and described once."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

import typer
from pydantic import BaseModel
from pydantic.fields import FieldInfo

from hepta_dask.cli.brief_help import COMMON
from hepta_dask.cluster.settings import ClusterSettings
from hepta_dask.core.yamlfile import plain_type
from hepta_dask.field.settings import InputSettings
from hepta_dask.outputs.criteria import Criteria
from hepta_dask.products.eddies.settings import EddySettings
from hepta_dask.products.tracks.settings import TrackSettings

Command = TypeVar("Command", bound=Callable[..., None])

Inputs = Annotated[
    list[str],
    typer.Argument(metavar="INPUT...", help="Files, folders, globs, Zarr stores or addresses."),
]
Run = Annotated[Path, typer.Argument(metavar="RUN", help="The run folder.")]
Output = Annotated[Path, typer.Option("--output", "-o", metavar="RUN", help="The run folder.")]
Variant = Annotated[
    Path | None,
    typer.Option("--output", "-o", metavar="NEW", help="Leave RUN as it is, and put them here."),
]
Config = Annotated[
    Path | None, typer.Option(metavar="FILE", help="YAML that holds any of these options.")
]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Print the job scripts, and stop.")]
Submit = Annotated[bool, typer.Option("--submit", help="Put the driver in a SLURM job.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace what is there.")]
Fill = Annotated[bool, typer.Option("--fill", help="Interpolate the snapshots that an eddy lacks.")]
Smooth = Annotated[
    float | None, typer.Option(metavar="DAYS", help="Smooth each eddy's path and size over this.")
]

ALL_SETTINGS = (TrackSettings, InputSettings, EddySettings, ClusterSettings)

_PANELS: dict[type[BaseModel], str] = {
    TrackSettings: "Tracking",
    InputSettings: "Input",
    EddySettings: "Eddies",
    ClusterSettings: "Cluster",
    Criteria: "Selection",
}
_MOST_USED = ("eddies", "level", "region", "start", "end", "workers", "cluster", "jobs")
"""Of the commands that read input."""
_METAVARS = {
    "tile": "T,Y,X",
    "region": "W E S N",
    **dict.fromkeys(["u", "v", "ssh", "x", "y", "time", "depth", "mask", "lon", "lat"], "NAME"),
    **dict.fromkeys(["start", "end"], "DATE"),
    **dict.fromkeys(["grid", "polygon", "cluster", "performance_report"], "FILE"),
    **dict.fromkeys(["min_lifetime", "max_lifetime"], "DAYS"),
    **dict.fromkeys(["min_radius", "max_radius"], "KM"),
    **dict.fromkeys(["track_id", "eddy_id", "axis_id"], "ID"),
    "scheduler": "ADDRESS",
}
_TYPE_METAVARS: dict[Any, str] = {bool: " ", int: "N", float: "NUMBER", str: "TEXT"}


def with_options(
    *models: type[BaseModel], without: tuple[str, ...] = (), hidden: tuple[str, ...] = ()
) -> Callable[[Command], Command]:
    """Give a command a flag for each setting. They arrive in its `**options`, as None if unset.

    Those that are `hidden` are left out of the help: they are there to be refused with a reason.
    """

    def decorate(command: Command) -> Command:
        signature = inspect.signature(command)
        own = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
        common = _MOST_USED if TrackSettings in models else ()
        flags = []
        for model in models:
            for name, info in model.model_fields.items():
                if name not in (*without, "along"):  # The command itself sets `along`.
                    panel = COMMON if name in common else _PANELS.get(model, "Settings")
                    flags.append(_parameter(name, info, panel, name in hidden))
        flags.sort(key=lambda flag: flag.name not in common)
        # typer reads the flags from these two.
        command.__signature__ = signature.replace(parameters=own + flags)  # type: ignore[attr-defined]
        command.__annotations__ = {p.name: p.annotation for p in own + flags}
        return command

    return decorate


def _parameter(name: str, info: FieldInfo, panel: str | None, hidden: bool) -> inspect.Parameter:
    """Make the keyword parameter from which typer builds the flag of one setting."""
    kind: Any = str if name == "tile" else plain_type(info.annotation)
    flag = name.replace("_", "-")
    text = info.description or ""
    metavar = _METAVARS.get(name, _TYPE_METAVARS.get(kind))
    if get_origin(kind) is Literal:  # As a metavar, the choices would crowd out the flags' names.
        text = f"{text} One of: {', '.join(get_args(kind))}."
        metavar = "CHOICE"
    option = typer.Option(
        f"--{flag}/--no-{flag}" if kind is bool else f"--{flag}",
        help=text.replace("[", r"\["),
        metavar=metavar,
        rich_help_panel=panel,
        hidden=hidden,
        show_default=False if info.default in (None, False) else str(info.default),
    )
    annotation = Annotated[kind | None, option]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )
