"""`hepta census`, `colocate`, `composite`, `import` and `compare`."""

import json
import math
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer
from pydantic import create_model

from hepta_dask.analysis.settings import (
    SCALAR_OPTIONS,
    SELECTING_OPTIONS,
    VELOCITY_OPTIONS,
    CompositeSettings,
    PointSettings,
)
from hepta_dask.cli.options import Fill, Inputs, Overwrite, Run, Smooth, Submit, with_options
from hepta_dask.cluster.settings import ClusterSettings
from hepta_dask.errors import InputError
from hepta_dask.field.settings import InputSettings
from hepta_dask.outputs.criteria import Criteria
from hepta_dask.run.folder import RunFolder

if TYPE_CHECKING:
    from hepta_dask.api.result import Result

_PICTURES = (".png", ".pdf", ".svg", ".jpg")
_SCALAR_FIELDS: dict[str, Any] = {
    name: (info.annotation, info)
    for name, info in InputSettings.model_fields.items()
    if name in SCALAR_OPTIONS and name not in SELECTING_OPTIONS
}
_ScalarSettings = create_model("ScalarSettings", **_SCALAR_FIELDS)

Picture = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Also draw it: png, pdf, svg or jpg.")
]


def _output(text: str) -> Any:
    return typer.Option("--output", "-o", metavar="FILE", help=text)


@with_options(Criteria)
def census(
    run: Run,
    output: Annotated[Path, _output("The netCDF file.")],
    bin: Annotated[
        float, typer.Option(metavar="WIDTH", help="In degrees (metres on a Cartesian grid).")
    ] = 1.0,
    by: Annotated[
        Literal["month", "season", "year"] | None,
        typer.Option(metavar="PERIOD", help="Make maps for each month, season or year."),
    ] = None,
    figure: Picture = None,
    show: Annotated[
        str, typer.Option(metavar="NAME", help="The variable that the figure shows.")
    ] = "occupancy",
    fill: Fill = False,
    smooth: Smooth = None,
    overwrite: Overwrite = False,
    **criteria: Any,
) -> None:
    """Map how often eddies are seen, how large they are, and where they are born and die."""
    from hepta_dask.analysis.output import writing
    from hepta_dask.api.result import view_of

    with (
        _selected(run, criteria) as result,
        writing(view_of(result), output, (".nc",), overwrite) as draft,
        _drawing(result, figure, overwrite) as picture,
    ):
        maps = result.census(bin, by, fill=fill, smooth=smooth)
        maps.to_netcdf(draft, encoding={name: {"zlib": True} for name in maps.data_vars})
        if picture:
            from hepta_dask.plots import census_map

            drawn = census_map(result, show, census=maps)
            drawn.figure.savefig(picture, dpi=200, bbox_inches="tight")
    centres = int(maps["count"].sum())
    snapshots = int(maps["snapshots"].sum())
    typer.echo(f"Wrote the census of {centres:,} centres on {snapshots:,} snapshots to {output}")


@with_options(PointSettings, Criteria)
def colocate(
    run: Run,
    points: Annotated[
        Path,
        typer.Argument(metavar="POINTS", help="A CSV, Parquet or netCDF file, or a Zarr store."),
    ],
    output: Annotated[Path, _output("A .csv, .parquet or .nc file.")],
    fill: Fill = False,
    smooth: Smooth = None,
    overwrite: Overwrite = False,
    **options: Any,
) -> None:
    """Find which eddy each float, cast or ship position was in, and where in it."""
    from hepta_dask.analysis.atlas import Atlas
    from hepta_dask.analysis.colocation import colocate_points
    from hepta_dask.analysis.output import refuse_to_replace, writing
    from hepta_dask.analysis.points.writing import ENDINGS, write_points
    from hepta_dask.api.result import view_of

    zones: Counter[str] = Counter()

    def count_zones(answer: Any) -> Any:
        zones.update(answer["zone"][answer["covered"]].value_counts().to_dict())
        zones["all"] += len(answer)
        return answer

    refuse_to_replace(points, output)
    with (
        _selected(run, options) as result,
        writing(view_of(result), output, ENDINGS, overwrite) as draft,
    ):
        source, answers = colocate_points(Atlas(view_of(result), fill, smooth), points, options)
        write_points(source, map(count_zones, answers), draft)
    typer.echo(
        f"Wrote {zones['all']:,} points to {output}: {zones['core']:,} in a core, "
        f"{zones['rim']:,} in a rim and {zones['outside']:,} in no eddy."
    )


@with_options(
    CompositeSettings, _ScalarSettings, Criteria, ClusterSettings, hidden=VELOCITY_OPTIONS
)
def composite(
    run: Run,
    inputs: Inputs,
    output: Annotated[Path, _output("The netCDF file, or a run folder (a name with no suffix).")],
    variable: Annotated[
        str | None, typer.Option(metavar="NAME", help="The scalar, if the files hold several.")
    ] = None,
    figure: Picture = None,
    fill: Fill = False,
    smooth: Smooth = None,
    overwrite: Overwrite = False,
    submit: Submit = False,
    **options: Any,
) -> None:
    """Average a gridded scalar, such as temperature or chlorophyll, round the eddies.

    The same command resumes an unfinished one.
    """
    from hepta_dask.analysis.atlas import Atlas
    from hepta_dask.api.composites import CompositeRequest, is_run_folder
    from hepta_dask.api.result import view_of
    from hepta_dask.cli.console import showing_bars
    from hepta_dask.cli.running import submit_plan

    if submit and figure:
        raise InputError("A submitted composite draws nothing. Leave out --figure.")
    if submit and not is_run_folder(output):
        raise InputError(f"With --submit, give a run folder, as -o {output.with_suffix('')}.")
    with _selected(run, options) as result, _drawing(result, figure, overwrite) as picture:
        request = CompositeRequest(Atlas(view_of(result), fill, smooth), inputs, variable, options)
        if submit:
            submit_plan(request.plan, RunFolder(output), request.cluster)
            return
        with showing_bars() as bars:
            found = request.compute(output, overwrite, None, bars)
        with found:
            if picture:
                from hepta_dask.plots import composite_map

                composite_map(found).figure.savefig(picture, dpi=200, bbox_inches="tight")
            typer.echo(f"Wrote the composite of {found.sizes['obs']:,} observations to {output}")


def import_(
    atlas: Annotated[
        list[str], typer.Argument(metavar="ATLAS...", help="Files, Zarr stores, folders or globs.")
    ],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="RUN", help="A new folder.")],
) -> None:
    """Turn an atlas of py-eddy-tracker or AVISO into a result that has eddies only."""
    from hepta_dask.api.functions import import_atlas

    with import_atlas(atlas, output) as result:
        sizes = result.eddies.sizes
        typer.echo(
            f"Wrote {sizes['trajectory']:,} eddies with {sizes['obs']:,} observations to {output}"
        )


@with_options(Criteria)
def compare(
    run: Run,
    other: Annotated[
        Path, typer.Argument(metavar="OTHER", help="The run or imported atlas to score against.")
    ],
    output: Annotated[
        Path | None, _output("Write the pairs of ids that match to this CSV file.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, for scripts.")] = False,
    overwrite: Overwrite = False,
    **criteria: Any,
) -> None:
    """Score the eddies of a run against another's. Both are selected from, but by id only RUN."""
    from hepta_dask.analysis.output import writing
    from hepta_dask.api.result import view_of

    shared = {name: value for name, value in criteria.items() if not name.endswith("_id")}
    with (
        _selected(run, criteria) as ours,
        _selected(other, shared) as theirs,
        writing(view_of(ours), output, (".csv",), overwrite) if output else nullcontext() as draft,
    ):
        scores, pairs = ours.compare(theirs)
        if draft:
            pairs.to_csv(draft, index=False)
    if as_json:
        plain = {name: None if math.isnan(score) else score for name, score in scores.items()}
        typer.echo(json.dumps(plain, indent=2))
        return
    for name, score in scores.items():
        typer.echo(f"{name:<30}{_format_score(score):>12}")


def _format_score(score: float) -> str:
    """Write a count as it is, and a share in per cent."""
    if isinstance(score, int):
        return f"{score:,}"
    return "-" if math.isnan(score) else f"{score:.1%}"


@contextmanager
def _selected(run: Path, options: dict[str, Any]) -> "Iterator[Result]":
    """Open the run, and narrow it by the criteria, which are taken out of the options."""
    from hepta_dask.api.functions import open_run

    criteria = {name: options.pop(name) for name in Criteria.model_fields if name in options}
    with open_run(run) as result:
        yield result.select(**criteria)


@contextmanager
def _drawing(result: "Result", figure: Path | None, overwrite: bool) -> Iterator[Path | None]:
    """Give a draft for the figure, if one is wanted. A bad name is refused before any work."""
    if figure is None:
        yield None
        return
    import matplotlib

    from hepta_dask.analysis.output import writing
    from hepta_dask.api.result import view_of

    matplotlib.use("agg")
    with writing(view_of(result), figure, _PICTURES, overwrite) as draft:
        yield draft


COMMANDS: dict[str, Callable[..., None]] = {
    "census": census,
    "colocate": colocate,
    "composite": composite,
    "import": import_,
    "compare": compare,
}
