"""All the options of a run, from flags, keyword arguments and a YAML file."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from hepta_dask.cluster.settings import ClusterSettings
from hepta_dask.core.yamlfile import Model, read_yaml, refuse_unknown_keys, validated
from hepta_dask.errors import InputError, ReadError
from hepta_dask.field.settings import InputSettings
from hepta_dask.field.sources.addresses import checked_address, is_address
from hepta_dask.products.eddies.settings import EddySettings
from hepta_dask.products.tracks.settings import TrackSettings

_PATH_OPTIONS = ("grid", "cluster", "performance_report")


class Settings(NamedTuple):
    """The options, by the layer that acts on them."""

    input: InputSettings
    track: TrackSettings
    eddy: EddySettings
    cluster: ClusterSettings


def parse_settings(options: Mapping[str, Any], config: str | Path | None = None) -> Settings:
    """Check the options. Those that are not None override the file's."""
    models = InputSettings, TrackSettings, EddySettings, ClusterSettings
    known = [name for model in models for name in model.model_fields]
    refuse_unknown_keys(options, known, "Options")
    values = _clean(options, Path.cwd())
    where = "Options"
    if config is not None:
        stored = {str(key).replace("-", "_"): value for key, value in read_yaml(config).items()}
        refuse_unknown_keys(stored, known, str(config))
        values = _clean(stored, Path(config).absolute().parent) | values
        where = f"Options and {config}"

    def part(model: type[Model]) -> Model:
        return validated(model, {k: v for k, v in values.items() if k in model.model_fields}, where)

    settings = Settings(
        part(InputSettings), part(TrackSettings), part(EddySettings), part(ClusterSettings)
    )
    idle = [name for name in EddySettings.model_fields if options.get(name) is not None]
    if idle and not settings.track.eddies:
        raise InputError(f"--{idle[0].replace('_', '-')} has no effect without --eddies. Add that.")
    return settings


def parse_only(model: type[Model], options: Mapping[str, Any]) -> Model:
    """Check options that must all belong to one layer."""
    refuse_unknown_keys(options, model.model_fields, "Options")
    return validated(model, _clean(options, Path.cwd()), "Options")


def parse_part(model: type[Model], options: Mapping[str, Any]) -> Model:
    """Check those of some options that belong to one layer, and pass over the others."""
    return parse_only(
        model, {name: options[name] for name in model.model_fields if name in options}
    )


def as_flags(values: Mapping[str, Any]) -> list[str]:
    """Spell out options as they are typed on the command line."""
    words = []
    for name, value in values.items():
        flag = name.replace("_", "-")
        if isinstance(value, bool):
            words.append(f"--{flag}" if value else f"--no-{flag}")
        elif isinstance(value, list | tuple):
            parts = list(map(str, value))
            if name == "tile":  # It is one word, as 30,200,200.
                parts = [",".join(parts)]
            words += [f"--{flag}", *parts]
        elif value is not None:
            words += [f"--{flag}", str(value)]
    return words


def for_stored_run(message: str, but: str = "") -> str:
    """Add to a message about a stored run's input that its input options need a new run."""
    named = {flag.replace("-", "_") for flag in re.findall(r"--(?:no-)?([a-z][a-z-]*)", message)}
    if not named & InputSettings.model_fields.keys() - {but}:
        return message
    return (
        f"{message} A run keeps its way of reading, so give that to `hepta run`, in a new folder."
    )


@contextmanager
def reading_as_stored(but: str = "") -> Iterator[None]:
    """Apply `for_stored_run` to what is refused in this block. `but` names an option that works."""
    try:
        yield
    except ReadError as error:
        raise ReadError(error.path, for_stored_run(error.problem, but)) from error
    except InputError as error:
        raise InputError(for_stored_run(str(error), but)) from error


def _clean(options: Mapping[str, Any], base: Path) -> dict[str, Any]:
    """Drop what is unset, and make paths absolute so that they hold from any folder."""
    return {
        name: _absolute(str(value), base) if name in _PATH_OPTIONS else value
        for name, value in options.items()
        if value is not None
    }


def _absolute(path: str, base: Path) -> str:
    return checked_address(path) if is_address(path) else str(base / Path(path).expanduser())
