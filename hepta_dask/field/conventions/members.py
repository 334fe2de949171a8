"""The members of an ensemble."""

from hepta_dask.errors import ReadError
from hepta_dask.field.containers.base import Container, StoredVariable
from hepta_dask.field.conventions.packing import read_text, read_values
from hepta_dask.wording import counted, listing


def member_position(
    container: Container, variable: StoredVariable, dimension: str, wanted: str | None
) -> int:
    """Members go by their labels, or from 0 if they have none. None is never among them."""
    label, names = (
        container.variables.get(dimension),
        list(map(str, range(variable.sizes[dimension]))),
    )
    if label and label.numeric:
        names = [f"{value:.12g}" for value in read_values(label).ravel()]
    elif label:
        names = read_text(label, {dimension: slice(None)}).tolist()
    if wanted in names:
        return names.index(wanted)
    lacking = "" if wanted is None else f", and none is {wanted}"
    raise ReadError(
        variable.source,
        f"'{variable.name}' has {counted(len(names), 'ensemble member')} along '{dimension}' "
        f"({listing(names)}){lacking}. Choose one with --member {names[0]}.",
    )
