"""`hepta plot` and `hepta report`."""

from collections.abc import Callable
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hepta_dask.cli.options import Run, with_options
from hepta_dask.core.files import replacing
from hepta_dask.core.reporting import logger
from hepta_dask.errors import InputError
from hepta_dask.outputs.criteria import Criteria
from hepta_dask.run.folder import RunFolder

if TYPE_CHECKING:
    from hepta_dask.api.result import Result


class Figure(StrEnum):
    """The figures, by the names that their files get."""

    SNAPSHOT = "snapshot"
    TRACKS = "tracks"
    BIRTHS = "births"
    DEATHS = "deaths"
    LIFETIME = "lifetime"
    RADIUS = "radius"
    STORY = "story"
    FAMILY = "family"
    BARRIERS = "barriers"
    AXES = "axes"
    ANIMATION = "animation"


_LAYERS = ("trail", "arrows", "contours", "separatrices", "most")
_OPTIONS: dict[Figure, tuple[str, ...]] = {
    Figure.SNAPSHOT: ("time", "step", *_LAYERS),
    Figure.TRACKS: ("of", "most", "smooth"),
    Figure.BIRTHS: ("of", "bins"),
    Figure.DEATHS: ("of", "bins"),
    Figure.LIFETIME: ("of",),
    Figure.RADIUS: (),
    Figure.STORY: (),
    Figure.FAMILY: ("most",),
    Figure.BARRIERS: ("time", "step", "background", "manifolds", "contours"),
    Figure.AXES: ("time", "step", "most"),
    Figure.ANIMATION: ("every", *_LAYERS),
}
"""The options that each figure takes."""
_OF_EDDIES = (Figure.RADIUS, Figure.STORY, Figure.FAMILY)
_OF_LIVES = (Figure.BIRTHS, Figure.DEATHS, Figure.LIFETIME, Figure.STORY, Figure.FAMILY)
_PICTURES = ("png", "pdf", "svg", "jpg")
_FILMS = ("gif", "mp4")


def _option(text: str, metavar: str | None = None, **more: Any) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="Drawing", **more)


@with_options(Criteria)
def plot(
    run: Run,
    figures: Annotated[
        list[Figure] | None,
        typer.Argument(
            metavar="[FIGURE]...",
            help=f"Any of {', '.join(Figure)}. By default, all still ones that the run allows.",
        ),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="PATH",
            help="A folder or, for one figure, a png, pdf, svg, jpg, gif or mp4 file.",
            show_default="RUN/figures",
        ),
    ] = None,
    time: Annotated[str | None, _option("The snapshot. By default, the last.", "DATE")] = None,
    step: Annotated[int | None, _option("The snapshot, by its number from 0.", "N")] = None,
    trail: Annotated[float | None, _option("Length of trails.", "DAYS", show_default="30")] = None,
    arrows: Annotated[
        bool | None, _option("Draw the velocity.", show_default="if they show it")
    ] = None,
    contours: Annotated[bool | None, _option("Outline the eddies.")] = None,
    separatrices: Annotated[bool | None, _option("Draw the saddles' streamlines.")] = None,
    background: Annotated[
        str | None, _option("Under barriers: ftle, forward, backward or lavd.", "MAP")
    ] = None,
    manifolds: Annotated[
        bool | None, _option("Draw them.", show_default="if there is room")
    ] = None,
    of: Annotated[str | None, _option("Eddies if there are any.", "eddies|tracks")] = None,
    most: Annotated[
        int | None, _option("Most marks, paths, relatives or axes to draw.", "N")
    ] = None,
    smooth: Annotated[float | None, _option("Smooth the paths of eddies.", "DAYS")] = None,
    bins: Annotated[int | None, _option("Boxes along a map of density.", "N")] = None,
    every: Annotated[int | None, _option("Animate one in so many snapshots.", "N")] = None,
    dpi: Annotated[
        int | None,
        _option("Dots an inch.", "N", min=20, max=1200, show_default="200; 100 in films"),
    ] = None,
    **criteria: Any,
) -> None:
    """Draw figures of a run. --region frames the maps, and --eddy-id chooses the story."""
    import matplotlib

    matplotlib.use("agg")
    from hepta_dask.api.functions import open_run

    given = {
        "time": time,
        "step": step,
        "trail": trail,
        "arrows": arrows,
        "contours": contours,
        "separatrices": separatrices,
        "background": background,
        "manifolds": manifolds,
        "of": of,
        "most": most,
        "smooth": smooth,
        "bins": bins,
        "every": every,
    }
    options = {name: value for name, value in given.items() if value is not None}
    with open_run(run) as whole:
        result = whole.select(**criteria)
        figures = list(dict.fromkeys(figures or _choose_figures(result)))
        _refuse_idle_options(options, figures)
        for figure, path in _paths(figures, output or run / "figures").items():
            _save(figure, result, options, path, dpi)
            typer.echo(path)


@with_options(Criteria)
def report(
    run: Run,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", show_default="RUN/report.html"),
    ] = None,
    **criteria: Any,
) -> None:
    """Write one HTML file with a map to explore, the census, and the run's settings and health."""
    from hepta_dask.api.functions import open_run
    from hepta_dask.report import write_report

    with open_run(run) as result:
        path = output or run / "report.html"
        typer.echo(write_report(result.select(**criteria), path, health=_health(RunFolder(run))))


def _refuse_idle_options(options: dict[str, Any], figures: list[Figure]) -> None:
    for name in options:
        takers = [figure for figure in Figure if name in _OPTIONS[figure]]
        if not set(takers) & set(figures):
            raise InputError(
                f"--{name} is for {', '.join(takers)}. Name such a figure, or leave it out."
            )


def _choose_figures(result: "Result") -> list[Figure]:
    """Choose the still figures that are worth drawing of a result.

    One snapshot has no lives, and its map of paths would only repeat the snapshot.
    """
    from hepta_dask.api.result import view_of

    figures = _allowed(result)
    if "axes" in result or len(view_of(result).whole.timeline) > 1:
        return figures
    empty = [
        figure
        for figure in figures
        if figure in _OF_LIVES or (figure is Figure.TRACKS and "tracks" in result)
    ]
    logger.warning("The run has one snapshot, so these are left out: %s.", ", ".join(empty))
    return [figure for figure in figures if figure not in empty]


def _allowed(result: "Result") -> list[Figure]:
    """List the still figures that a result has the datasets for."""
    if "axes" in result:
        return [Figure.AXES]
    if "tracks" not in result:  # An imported atlas has no flow, no saddles and no events.
        return [Figure.TRACKS, Figure.BIRTHS, Figure.DEATHS, Figure.LIFETIME, Figure.RADIUS]
    any_eddy = "eddies" in result and result.eddies["id"].size
    left_out = [Figure.AXES, Figure.ANIMATION]
    if not any_eddy:
        left_out += _OF_EDDIES
    if "ftle" not in result and "manifolds" not in result:
        left_out.append(Figure.BARRIERS)
    return [figure for figure in Figure if figure not in left_out]


def _paths(figures: list[Figure], output: Path) -> dict[Figure, Path]:
    """Name the file of each figure. A name with an ending is a file, unless it is a folder."""
    from matplotlib.animation import writers

    output = output.expanduser()
    formats = {figure: _FILMS if figure is Figure.ANIMATION else _PICTURES for figure in figures}
    if output.is_dir() or not output.suffix:
        return {figure: output / f"{figure}.{endings[0]}" for figure, endings in formats.items()}
    if len(figures) > 1:
        raise InputError(f"{output} is one file. Name one figure, or give a folder with -o.")
    ending = output.suffix[1:].lower()
    endings = formats[figures[0]]
    if ending not in endings:
        raise InputError(f"{output}: the {figures[0]} is written as one of {', '.join(endings)}.")
    if ending == "mp4" and not writers.is_available("ffmpeg"):
        raise InputError(f"{output}: mp4 needs the program ffmpeg. Install it, or write a gif.")
    return {figures[0]: output}


def _save(
    figure: Figure, result: "Result", options: dict[str, Any], path: Path, dpi: int | None
) -> None:
    """Draw one figure with those of the options that it takes, and write it whole."""
    from matplotlib import pyplot

    own = {name: value for name, value in options.items() if name in _OPTIONS[figure]}
    drawn = _function_of(figure)(result, **own)
    with replacing(path) as draft:
        if figure is Figure.ANIMATION:
            drawn.save(draft, "pillow" if path.suffix.lower() == ".gif" else "ffmpeg", dpi=dpi)
        else:
            drawn.figure.savefig(draft, dpi=dpi or 200, bbox_inches="tight")
    pyplot.close()


def _function_of(figure: Figure) -> Callable[..., Any]:
    """Give the function that draws a figure of a result."""
    from hepta_dask import plots

    functions: dict[Figure, Callable[..., Any]] = {
        Figure.SNAPSHOT: plots.snapshot,
        Figure.TRACKS: plots.track_map,
        Figure.BIRTHS: partial(plots.density, event="birth"),
        Figure.DEATHS: partial(plots.density, event="death"),
        Figure.LIFETIME: partial(plots.distribution, variable="lifetime"),
        Figure.RADIUS: partial(plots.distribution, variable="radius"),
        Figure.STORY: plots.life_story,
        Figure.FAMILY: plots.family_tree,
        Figure.BARRIERS: plots.barriers,
        Figure.AXES: plots.vertical_axes,
        Figure.ANIMATION: plots.animation,
    }
    return functions[figure]


def _health(folder: RunFolder) -> dict[str, str]:
    """Describe a run's state for the report. Nothing is known of copied outputs."""
    from hepta_dask.run.status import read_status

    if not folder.plan_file.exists():
        return {}
    status = read_status(folder)
    health = {"State": status.state}
    for name, stage in status.stages.items():
        text = "{done:,} of {total:,} done, {failed:,} failed"
        health[f"Tasks: {name}"] = text.format(**stage.counts())
    if "ruled_cubes" in status.counts:
        health["Cubes with ties, joined by rule"] = f"{status.counts['ruled_cubes']:,}"
    if status.failures:
        health["Failures"] = "\n".join(dict.fromkeys(failure.cause for failure in status.failures))
    return health
