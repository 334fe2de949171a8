"""Every product of a run, each declared once.

The graph, the memory check, resuming, status, SLURM, the command, the attributes of `Result`, and
how those are selected and exported (see `DatasetKind`), all follow from a class here. Each imports
its code when that is first needed, so that the command line starts quickly.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Protocol

from hepta_dask.outputs.kinds import DatasetEntry, DatasetKind

if TYPE_CHECKING:
    from pydantic import BaseModel

    from hepta_dask.engine.stage import Estimate
    from hepta_dask.engine.writer import Work
    from hepta_dask.products.tracks.plan import Setup


class ProductModule(Protocol):
    """The code of a product. Either function may refuse the settings with an `InputError`."""

    def work(self, setup: "Setup") -> "Work":
        """Build the stages and the output."""

    def estimate(self, setup: "Setup") -> "Estimate":
        """Estimate the memory of a worker, and the sizes of the output and tiles."""


class Product(ABC):
    """Output files that are made together."""

    name: ClassVar[str]
    datasets: ClassVar[tuple[DatasetKind, ...]]
    made_by: ClassVar[str]
    """What to tell a user whose run lacks it."""
    summary: ClassVar[tuple[str, ...]]
    """Lines for the end of a run, in which the sums of each `Batch.counts` are filled in."""
    needs: ClassVar[tuple[str, ...]] = ("tracks",)
    """The products that a run must have first, directly or not. Whatever is added to a run needs
    its tracks, whose plan it shares."""
    command: ClassVar[str | None] = None
    """If given, the help of `hepta NAME RUN`, which adds the product to a run."""
    trial: ClassVar[Mapping[str, Any]] = {}
    """Settings with which three days of the demo's ocean reach all its kernels."""
    new_method: ClassVar[bool] = False
    """Whether release 1 made it in another way, so that its files are kept if it is rebuilt."""

    @property
    @abstractmethod
    def module(self) -> ProductModule:
        """Its code."""

    @property
    def model(self) -> "type[BaseModel]":
        """Its settings, whose fields become flags and keywords."""
        from hepta_dask.products.tracks.settings import NoSettings

        return NoSettings

    @property
    def files(self) -> list[str]:
        """The names of its outputs in a run folder."""
        return [f"{dataset.name}.nc" for dataset in self.datasets]

    @property
    def compiled_by(self) -> tuple[str, ...]:
        """The products whose trials compile the kernels that this one runs."""
        return (*self.needs, self.name)

    def work(self, setup: "Setup") -> "Work":
        """Build its stages and its output."""
        return self.module.work(setup)

    def estimate(self, setup: "Setup") -> "Estimate":
        """Estimate the memory of a worker, and the sizes of the output and tiles, in bytes."""
        return self.module.estimate(setup)


class Tracks(Product):
    """The tracks of centres and saddles, and their births and deaths."""

    name = "tracks"
    datasets = (
        DatasetKind("tracks", "trajectories"),
        DatasetKind("events", "events", "tracks", ("elliptic_id", "hyperbolic_id")),
    )
    made_by = "`hepta run`"
    needs = ()
    summary = (
        "{tracks:,} tracks, with {elliptic_points:,} centres and {hyperbolic_points:,} "
        "saddles on snapshots",
        "{births:,} births and {deaths:,} deaths, each of a centre with a saddle",
    )

    @property
    def module(self) -> ProductModule:
        from hepta_dask.products.tracks import product

        return product


class Eddies(Product):
    """Centres with contours and an identity."""

    name = "eddies"
    datasets = (
        DatasetKind("eddies", "trajectories"),
        DatasetKind("eddy_events", "events", "eddies", ("parent_id", "child_id")),
    )
    made_by = "`hepta eddies RUN`, or `eddies=True`"
    summary = ("{eddies:,} eddies, with {merges_and_splits:,} merges and splits",)
    command = "Build eddies on a run: their size, identity, merges and splits."
    new_method = True

    @property
    def module(self) -> ProductModule:
        from hepta_dask.products.eddies import product

        return product

    @property
    def model(self) -> "type[BaseModel]":
        from hepta_dask.products.eddies.settings import EddySettings

        return EddySettings


class Manifolds(Product):
    """The lines along which water leaves and reaches saddles."""

    name = "manifolds"
    datasets = (DatasetKind("manifolds", "trajectories", "tracks", ("track_id",), dated=True),)
    made_by = "`hepta manifolds RUN`"
    summary = ("{unstable:,} unstable and {stable:,} stable manifolds of saddles",)
    command = "Grow the stable and unstable manifolds of saddles: the barriers to transport."
    trial: ClassVar[Mapping[str, Any]] = {"days": 2, "every": 2}

    @property
    def module(self) -> ProductModule:
        from hepta_dask.products.transport import manifolds

        return manifolds

    @property
    def model(self) -> "type[BaseModel]":
        from hepta_dask.products.transport.settings import ManifoldSettings

        return ManifoldSettings


class LagrangianMaps(Product):
    """Maps of stretching, rotation and displacement."""

    name = "ftle"
    datasets = (DatasetKind("ftle", "maps", shown_as="{count:,} ftle map{s}"),)
    made_by = "`hepta ftle RUN`"
    summary = ("Lagrangian maps of {map_points:,} points, on {maps:,} of the snapshots",)
    command = "Map FTLE, LAVD, and where the water goes and came from."
    trial: ClassVar[Mapping[str, Any]] = {"days": 1, "refine": 1}

    @property
    def module(self) -> ProductModule:
        from hepta_dask.products.transport import maps

        return maps

    @property
    def model(self) -> "type[BaseModel]":
        from hepta_dask.products.transport.settings import MapSettings

        return MapSettings


class Retention(Product):
    """The share of its water that each eddy keeps."""

    name = "retention"
    datasets = (
        DatasetKind(
            "retention", "trajectories", "eddies", ("id",), shown_as="retention of {count:,} eddies"
        ),
    )
    made_by = "`hepta retention RUN`"
    summary = (
        "{mostly_kept:,} of {retentions:,} measured observations keep half their water or more",
    )
    needs = ("tracks", "eddies")
    command = "Measure how much of its water each eddy keeps."
    trial: ClassVar[Mapping[str, Any]] = {"days": 2}

    @property
    def module(self) -> ProductModule:
        from hepta_dask.products.transport import retention

        return retention

    @property
    def model(self) -> "type[BaseModel]":
        from hepta_dask.products.transport.settings import RetentionSettings

        return RetentionSettings


class Axes(Product):
    """Centres and saddles followed through depth."""

    name = "axes"
    datasets = (DatasetKind("axes", "trajectories"),)
    made_by = "`hepta axes`"
    needs = ()
    summary = ("{elliptic_axes:,} axes of centres and {hyperbolic_axes:,} of saddles",)

    @property
    def module(self) -> ProductModule:
        from hepta_dask.products.tracks import axes

        return axes

    @property
    def compiled_by(self) -> tuple[str, ...]:
        return ("tracks",)


class Composite(Product):
    """The mean of a scalar round eddies. The scalar is the input of a run of its own."""

    name = "composite"
    datasets = ()
    made_by = "`hepta composite`"
    needs = ()
    summary = ("The composite of {composited:,} observations",)

    @property
    def module(self) -> ProductModule:
        from hepta_dask.products import composite

        return composite

    @property
    def model(self) -> "type[BaseModel]":
        from hepta_dask.analysis.settings import CompositePlan

        return CompositePlan

    @property
    def files(self) -> list[str]:
        return ["composite.nc"]

    @property
    def compiled_by(self) -> tuple[str, ...]:
        return ()  # Its two kernels take a worker a moment.


PRODUCTS: dict[str, Product] = {
    product.name: product
    for product in (
        Tracks(),
        Eddies(),
        Manifolds(),
        LagrangianMaps(),
        Retention(),
        Axes(),
        Composite(),
    )
}
"""In an order in which each follows those that it needs."""


def _made_with(product: Product) -> tuple[str, ...]:
    names = (*product.needs, product.name)
    return tuple(dataset.name for name in names for dataset in PRODUCTS[name].datasets)


DATASETS = {
    dataset.name: DatasetEntry(dataset, product.made_by, _made_with(product))
    for product in PRODUCTS.values()
    for dataset in product.datasets
}
