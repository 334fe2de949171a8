"""Settings files in YAML, read as their authors meant them, whichever editor wrote them."""

import difflib
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, TypeVar, Union, get_args, get_origin

import pydantic
import yaml

from hepta_dask.core.files import marked_encoding
from hepta_dask.errors import InputError

Model = TypeVar("Model", bound=pydantic.BaseModel)

LARGEST_FILE = 1_000_000

# Indentation, and the gap after a key. Text copied from a web page has no-break spaces there.
_LAYOUT = re.compile(r"^[ \xa0]+|(?<=:)[ \xa0]+", re.MULTILINE)


class _Loader(yaml.SafeLoader):
    """Keeps as text what YAML 1.1 would turn into a surprise, and refuses repeated keys."""

    def number_or_text(self, node: yaml.ScalarNode) -> int | float | str:
        """Leave ``12:00:00`` (base 60), ``0123`` (octal) and ``12_34`` as they were written."""
        if re.search(r"[:_]|^[-+]?0\w+$", node.value):
            return str(node.value)
        if node.tag.endswith("int"):
            return int(self.construct_yaml_int(node))
        return float(self.construct_yaml_float(node))

    def compose_mapping_node(self, anchor: Any) -> yaml.MappingNode:
        node = super().compose_mapping_node(anchor)
        seen = set()
        for key, _ in node.value:
            if not isinstance(key, yaml.ScalarNode):
                continue
            name = key.value.replace("_", "-")
            if name in seen:
                raise yaml.MarkedYAMLError(
                    problem=f"'{key.value}' is given twice", problem_mark=key.start_mark
                )
            seen.add(name)
        return node


_Loader.add_constructor("tag:yaml.org,2002:int", _Loader.number_or_text)
_Loader.add_constructor("tag:yaml.org,2002:float", _Loader.number_or_text)
# Dates stay text as well: 30 February exists in a 360-day calendar.
_Loader.add_constructor("tag:yaml.org,2002:timestamp", lambda _, node: node.value)


def read_yaml(path: str | Path) -> dict[str, Any]:
    """Read a file of ``key: value`` lines. An empty file gives an empty dictionary."""
    text = _LAYOUT.sub(lambda blank: " " * len(blank[0]), _read_text(Path(path)))
    try:
        content = yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(
            f"{path}{line}: {error.problem}. Write each setting once, as `key: value`, "
            "indent with spaces, and quote values that hold special characters."
        ) from None
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise InputError(f"{path} is not a YAML file: {str(error).splitlines()[0]}.") from None
    if content is None:
        return {}
    if not isinstance(content, dict):
        raise InputError(f"{path} must hold `key: value` lines, with a space after each colon.")
    return content


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if len(data) > LARGEST_FILE:
        raise InputError(f"{path} is larger than 1 MB, so it is no settings file. Check the path.")
    try:
        return data.decode(marked_encoding(data) or "utf-8")
    except UnicodeDecodeError:
        raise InputError(f"{path} is neither UTF-8 nor UTF-16 text. Save it as UTF-8.") from None


def refuse_unknown_keys(given: Iterable[object], known: Iterable[str], where: str) -> None:
    """Raise an InputError for the first key that is not known, with the nearest that is."""
    known = sorted(known)
    for key in given:
        if key in known:
            continue
        nearest = difflib.get_close_matches(str(key).lower(), known, n=1)
        advice = f"Did you mean '{nearest[0]}'?" if nearest else f"Use: {', '.join(known)}."
        raise InputError(f"{where}: unknown key '{key}'. {advice}")


def validated(model: type[Model], values: Mapping[str, Any], where: str) -> Model:
    """Build a pydantic model, and turn its complaints into one readable InputError."""
    try:
        return model.model_validate(values)
    except pydantic.ValidationError as error:
        raise InputError(f"{where}: {_complaint(error.errors()[0])}") from None


def _complaint(detail: Mapping[str, Any]) -> str:
    """Put one of pydantic's errors into a sentence that names the key and a way out."""
    problem = detail["msg"].removeprefix("Value error, ").rstrip(".")
    if not detail["loc"]:
        return f"{problem}."
    key = detail["loc"][0]
    if detail["type"] == "missing":
        return f"'{key}' is missing."
    if problem.startswith(repr(detail["input"])):
        return f"'{key}': {problem}."
    if detail["type"] == "tuple_type":
        problem = "Give a list, such as [15, 22, 33, 39]"
    if detail["type"] in ("float_parsing", "int_parsing"):
        problem = "Give a plain number, in the units that --help names"
    return f"'{key}' cannot be {detail['input']!r}. {problem}."


def plain_type(annotation: Any) -> Any:
    """Strip a type of its `| None` and its validators."""
    if get_origin(annotation) in (Union, UnionType, Annotated):
        return plain_type(next(part for part in get_args(annotation) if part is not NoneType))
    return annotation
