"""Every product of a run, each declared once.

The graph, the memory check, resuming, status, SLURM, the command and the attributes of `Result`
all follow from an entry here. Names are resolved when they are used, so this imports nothing heavy.
"""

from collections.abc import Mapping
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from pydantic import BaseModel

    from hepta_dask.engine.outputs import Work
    from hepta_dask.engine.stage import Estimate
    from hepta_dask.tracking.plan import Setup


class Product(NamedTuple):
    """Output files that are made together."""

    name: str
    module: str
    """It has the functions `work` and `estimate`, which take a `Setup`. Either may refuse the
    settings with an `InputError`, and nothing has been changed by then."""
    datasets: tuple[str, ...]
    """The attributes of `Result`. Each is in a file of its name."""
    made_by: str
    summary: tuple[str, ...]
    """Lines for the end of a run, in which the counts of the output's batches are filled in."""
    needs: tuple[str, ...] = ()
    """The products whose stages this one's build on, directly or not."""
    settings: str | None = None
    """A pydantic model. Its fields become flags and keywords."""
    command: str | None = None
    """If given, the help of `hepta NAME RUN`, which adds the product to a run."""
    trial: Mapping[str, Any] = {}
    """Settings with which three days of the demo's ocean reach all its kernels."""
    new_method: bool = False
    """Whether release 1 made it in another way, so that its files are kept if it is rebuilt."""

    @property
    def files(self) -> list[str]:
        return [f"{dataset}.nc" for dataset in self.datasets]

    @property
    def model(self) -> "type[BaseModel]":
        return resolve_name(self.settings or "hepta_dask.run.settings:NoSettings")

    def work(self, setup: "Setup") -> "Work":
        return resolve_name(self.module).work(setup)

    def estimate(self, setup: "Setup") -> "Estimate":
        return resolve_name(self.module).estimate(setup)


_DECLARED = [
    Product(
        "tracks",
        "hepta_dask.tracking.product",
        datasets=("tracks", "events"),
        made_by="`hepta run`",
        summary=(
            "{tracks:,} tracks, with {elliptic_points:,} centres and {hyperbolic_points:,} "
            "saddles on snapshots",
            "{births:,} births and {deaths:,} deaths, each of a centre with a saddle",
        ),
    ),
    Product(
        "eddies",
        "hepta_dask.eddies.product",
        datasets=("eddies", "eddy_events"),
        made_by="`hepta eddies RUN`, or `eddies=True`",
        summary=("{eddies:,} eddies, with {merges_and_splits:,} merges and splits",),
        needs=("tracks",),
        settings="hepta_dask.eddies.settings:EddySettings",
        command="Build eddies on a run: their size, identity, merges and splits.",
        new_method=True,
    ),
    Product(
        "manifolds",
        "hepta_dask.transport.manifolds",
        datasets=("manifolds",),
        made_by="`hepta manifolds RUN`",
        summary=("{unstable:,} unstable and {stable:,} stable manifolds of saddles",),
        needs=("tracks",),
        settings="hepta_dask.transport.settings:ManifoldSettings",
        command="Grow the stable and unstable manifolds of saddles: the barriers to transport.",
        trial={"days": 2, "every": 2},
    ),
    Product(
        "ftle",
        "hepta_dask.transport.maps",
        datasets=("ftle",),
        made_by="`hepta ftle RUN`",
        summary=("Lagrangian maps of {map_points:,} points, on {maps:,} of the snapshots",),
        needs=("tracks",),
        settings="hepta_dask.transport.settings:MapSettings",
        command="Map FTLE, LAVD, and where the water goes and came from.",
        trial={"days": 1, "refine": 1},
    ),
    Product(
        "retention",
        "hepta_dask.transport.retention",
        datasets=("retention",),
        made_by="`hepta retention RUN`",
        summary=(
            "{mostly_kept:,} of {retentions:,} measured observations keep half their water or more",
        ),
        needs=("tracks", "eddies"),
        settings="hepta_dask.transport.settings:RetentionSettings",
        command="Measure how much of its water each eddy keeps.",
        trial={"days": 2},
    ),
    Product(
        "axes",
        "hepta_dask.tracking.axes",
        datasets=("axes",),
        made_by="`hepta axes`",
        summary=("{elliptic_axes:,} axes of centres and {hyperbolic_axes:,} of saddles",),
    ),
]

PRODUCTS = {product.name: product for product in _DECLARED}
"""In an order in which each follows those that it needs."""
DATASETS = {dataset: product for product in _DECLARED for dataset in product.datasets}
