"""What the files that analyses write have in common."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hepta_dask._version import __version__
from hepta_dask.core.arrays import Array, Integers
from hepta_dask.core.categories import Polarity
from hepta_dask.errors import InputError
from hepta_dask.outputs.exports import destination
from hepta_dask.outputs.reader import OutputView

if TYPE_CHECKING:
    from hepta_dask.analysis.atlas import Atlas

POLARITIES = ("anticyclonic", "cyclonic")


def polarity_coordinate() -> Any:
    """Make the coordinate of polarity. It holds names, so that nobody need remember signs."""
    return "polarity", np.array(POLARITIES), {"long_name": "sense of rotation"}


def polarity_layer(polarity: Array) -> Integers:
    """Give the index of each polarity in `POLARITIES`."""
    return (polarity == Polarity.CYCLONIC).astype(np.int64)


def global_attrs(title: str, atlas: "Atlas") -> dict[str, Any]:
    """Say what an analysis is, what made it, and of which eddies."""
    made = {"title": title, "source": f"hepta-dask {__version__}"}
    return made | {"time_coverage": atlas.view.timeline.span()} | atlas.attrs


@contextmanager
def writing(
    view: OutputView, output: str | Path, endings: tuple[str, ...], overwrite: bool
) -> Iterator[Path]:
    """Give a draft that becomes `output` on success. The rules are those of an export."""
    path = Path(output).expanduser()
    if path.suffix.lower() not in endings:
        raise InputError(f"{path}: give a name that ends in {' or '.join(endings)}.")
    destination.check([path], view.files, overwrite)
    with destination.publishing([path], overwrite) as (draft,):
        yield draft


def refuse_to_replace(inputs: Any, output: str | Path) -> None:
    """Refuse an output that is one of the inputs. Not even --overwrite allows that."""
    path = Path(output).expanduser()
    names = inputs if isinstance(inputs, list | tuple) else [inputs]
    for name in names:
        if isinstance(name, str | Path) and Path(name).expanduser().resolve() == path.resolve():
            raise InputError(f"{output} is an input. Write to another name.")
