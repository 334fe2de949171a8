"""Shows each function's options to `help`, editors and type checkers, from the settings models.

`keywords.py` is written from the models too, by `python -m hepta_dask.api.signatures`.
"""

import inspect
import json
import textwrap
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Literal, TypeVar, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from hepta_dask.analysis.settings import SCALAR_OPTIONS, CompositeSettings, PointSettings
from hepta_dask.cluster.settings import ClusterSettings
from hepta_dask.core.yamlfile import plain_type
from hepta_dask.field.settings import InputSettings
from hepta_dask.outputs.criteria import Criteria
from hepta_dask.products.registry import PRODUCTS
from hepta_dask.products.tracks.settings import TrackSettings

Function = TypeVar("Function", bound=Callable[..., Any])


def _options_of(model: type[BaseModel], *only: str) -> dict[str, FieldInfo]:
    """Give the options of a model, or only some. `along` is set by the function that is called."""
    fields = model.model_fields
    return {name: fields[name] for name in only or fields if name != "along"}


_GROUPS: dict[str, tuple[dict[str, FieldInfo], tuple[str, ...]]] = {
    "ClusterOptions": (_options_of(ClusterSettings), ()),
    "InputOptions": (_options_of(InputSettings), ()),
    **{
        f"{name.capitalize()}Options": (_options_of(product.model), ("ClusterOptions",))
        for name, product in PRODUCTS.items()
        if product.command
    },
    "AxesOptions": (
        _options_of(TrackSettings, "tile", "crossings"),
        ("InputOptions", "ClusterOptions"),
    ),
    "TrackOptions": (_options_of(TrackSettings, "eddies"), ("AxesOptions", "EddiesOptions")),
    "SelectionOptions": (_options_of(Criteria), ()),
    "PointOptions": (_options_of(PointSettings), ()),
    "CompositeOptions": (
        _options_of(CompositeSettings) | _options_of(InputSettings, *SCALAR_OPTIONS),
        ("ClusterOptions",),
    ),
}
"""For each `TypedDict`: its own options, and the groups that it includes."""

_ALSO_TAKEN = {
    **dict.fromkeys(["start", "end"], "str | float | date | datetime64"),
    **dict.fromkeys(["time_step", "max_gap", "period"], "str | timedelta"),
    **dict.fromkeys(["days", "min_lifetime", "max_lifetime"], "float | timedelta"),
    **dict.fromkeys(["grid", "cluster", "performance_report"], "str | Path"),
    **dict.fromkeys(["member", "memory", "dashboard"], "str | int"),
    **dict.fromkeys(["track_id", "eddy_id", "axis_id"], "ArrayLike"),
    "region": "Sequence[float]",
    "tile": "Sequence[int] | str",
    "polygon": "Any",
}
"""Where a model's validators convert more types than it declares."""

_HEADER = '''"""The options of the public functions, for editors and type checkers.

`python -m hepta_dask.api.signatures` writes this file from the settings models. Do not edit it.
"""

from collections.abc import Sequence
from datetime import date, timedelta
from pathlib import Path
from typing import Any, Literal, TypedDict

from numpy import datetime64
from numpy.typing import ArrayLike
'''


class _Text(str):
    """An annotation that `help` shows without quotes."""

    def __repr__(self) -> str:
        return str(self)


def with_keywords(function: Function) -> Function:
    """Spell out the `**options: Unpack[...]` of a function, in its signature and its docstring."""
    signature = inspect.signature(function)
    *own, rest = signature.parameters.values()
    options = _all_options(get_args(rest.annotation)[0].__name__)
    keywords = []
    entries = []
    for name, info in options.items():
        kind = _type_of(name, info)
        keyword = rest.replace(name=name, kind=rest.KEYWORD_ONLY, default=info.default)
        keywords.append(keyword.replace(annotation=kind))
        description = textwrap.indent(textwrap.fill(_help_for(info), 88), "    ")
        entries.append(f"{name} : {kind}\n{description}\n")
    function.__signature__ = signature.replace(parameters=own + keywords)  # type: ignore[attr-defined]
    text, heading, examples = inspect.cleandoc(function.__doc__ or "").partition("Examples\n---")
    section = f"Other Parameters\n----------------\n{''.join(entries)}"
    function.__doc__ = f"{text.rstrip()}\n\n{section}\n{heading}{examples}"
    return function


def keywords_source() -> str:
    """Write the text of keywords.py."""
    return _HEADER + "".join(line for group in _GROUPS for line in _class_lines(group))


def _class_lines(group: str) -> Iterator[str]:
    options, bases = _GROUPS[group]
    yield f"\n\nclass {group}({', '.join(bases) or 'TypedDict'}, total=False):\n"
    yield '    """Keywords, each of which may be left out."""\n\n'
    for name, info in options.items():
        text = textwrap.fill(f'"""{_help_for(info)}"""', 96)
        yield f"    {name}: {_type_of(name, info)} | None\n{textwrap.indent(text, '    ')}\n"


def _all_options(group: str) -> dict[str, FieldInfo]:
    """Give the options of a group, with those of the groups that it includes."""
    options, bases = _GROUPS[group]
    return options | {name: option for base in bases for name, option in _all_options(base).items()}


def _type_of(name: str, info: FieldInfo) -> str:
    """Spell out an option's type as callers may give it."""
    kind = plain_type(info.annotation)
    if get_origin(kind) is Literal:
        return _Text(f"Literal{json.dumps(get_args(kind))}")
    return _Text(_ALSO_TAKEN.get(name) or kind.__name__)


def _help_for(info: FieldInfo) -> str:
    default = "" if info.default is None or info.default is False else f" Default: {info.default}."
    return f"{info.description}{default}"


if __name__ == "__main__":
    Path(__file__).with_name("keywords.py").write_text(keywords_source(), encoding="utf-8")
