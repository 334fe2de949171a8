"""Print what clouddrift finds in NAME.nc, and trajan in NAME-trajan.nc, for each NAME."""

import json
import sys

import clouddrift
import trajan  # noqa: F401  (It gives datasets their `traj`.)
import xarray as xr


def with_clouddrift(path):
    dataset = xr.open_dataset(path)
    array = clouddrift.RaggedArray.from_xarray(dataset, rows_dim_name="trajectory")
    chosen = clouddrift.ragged.subset(dataset, {"lifetime": (3, 1e9)}, row_dim_name="trajectory")
    rows = clouddrift.ragged.unpack(array.coords["lon"], array.metadata["rowsize"])
    return {
        "ids": array.metadata["id"].tolist(),
        "lon": [row.tolist() for row in rows],
        "long_lived": chosen.id.values.tolist(),
    }


def with_trajan(path):
    dataset = xr.open_dataset(path).traj.ds
    return {
        "ids": dataset.trajectory.values.astype(int).tolist(),
        "sizes": dataset.lon.count("index").values.tolist(),
        "starts": dataset.time.values[:, 0].astype(str).tolist(),
        "metres": dataset.traj.length().values.tolist(),
    }


found = {
    name: {"clouddrift": with_clouddrift(f"{name}.nc"), "trajan": with_trajan(f"{name}-trajan.nc")}
    for name in sys.argv[1:]
}
print(json.dumps(found))
