"""Score hepta-dask's eddies against those that py-eddy-tracker publishes for the same maps."""

import argparse
import json

import numpy as np
import pandas as pd
import xarray as xr
import zarr
from scipy.spatial import KDTree

import hepta_dask as hepta
from hepta_dask.kernels.geometry import EARTH_RADIUS
from hepta_dask.samples import fetch

LONG_DAYS = 30
"""An atlas track is long if it is seen on this many of the sample's days."""
FOLLOWED = 0.9
"""It is followed if one of our eddies is its match on this fraction of the days that it has one."""
ATLAS_COLUMNS = ["longitude", "latitude", "speed_radius", "speed_average"]


def mediterranean_atlas(first_day: int, days: int) -> pd.DataFrame:
    """The atlas's observations in the period, without those that it interpolates."""
    tables = []
    for polarity, name in ((1, "Cyclonic"), (-1, "Anticyclonic")):
        group = zarr.open_group(fetch("mediterranean-atlas") / f"{name}.zarr", mode="r")
        names = [*ATLAS_COLUMNS, "time", "track", "observation_flag"]
        table = pd.DataFrame({name: group[name][:] for name in names})
        table["step"] = table["time"] - first_day
        table = table[table["step"].between(0, days - 1) & (table["observation_flag"] == 0)]
        tables.append(
            table.assign(polarity=polarity, track=polarity * (table["track"].astype(int) + 1))
        )
    return pd.concat(tables, ignore_index=True)


def global_atlas() -> pd.DataFrame:
    """py-eddy-tracker's eddies of the global day."""
    tables = []
    for polarity, name in ((1, "global-day-cyclones"), (-1, "global-day-anticyclones")):
        with xr.open_dataset(fetch(name)) as eddies:
            tables.append(eddies[ATLAS_COLUMNS].to_dataframe().assign(polarity=polarity, step=0))
    return pd.concat(tables, ignore_index=True)


def observations(eddies: xr.Dataset) -> pd.DataFrame:
    """One row for each of our eddies on each snapshot."""
    names = ["step", "lon", "lat", "speed_radius", "speed_average"]
    table = pd.DataFrame({name: eddies[name].values for name in names})
    for name in ("id", "polarity"):
        table[name] = np.repeat(eddies[name].values, eddies["rowsize"].values)
    return table


def _in_space(lon: pd.Series, lat: pd.Series) -> np.ndarray:
    lon, lat = np.radians(lon.to_numpy(float)), np.radians(lat.to_numpy(float))
    return EARTH_RADIUS * np.c_[np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]


def match(atlas: pd.DataFrame, ours: pd.DataFrame) -> pd.DataFrame:
    """The atlas rows with a centre of the same day and polarity inside their speed radius.

    The nearest such centre's columns are added, with the prefix "our_".
    """
    candidates, pairs = ours.groupby(["step", "polarity"]), []
    for key, theirs in atlas.groupby(["step", "polarity"]):
        if key in candidates.groups:
            near = candidates.get_group(key)
            tree = KDTree(_in_space(near["lon"], near["lat"]))
            distance, nearest = tree.query(_in_space(theirs["longitude"], theirs["latitude"]))
            pair = theirs.join(near.iloc[nearest].add_prefix("our_").set_index(theirs.index))
            pairs.append(pair[distance < theirs["speed_radius"]])
    return pd.concat(pairs)


def detection_scores(atlas: pd.DataFrame, ours: pd.DataFrame) -> dict[str, float]:
    """How many atlas eddies are found, and how well their size and speed agree."""
    pairs = match(atlas, ours)
    scores = {"atlas_eddies": len(atlas), "our_eddies": len(ours), "found": len(pairs) / len(atlas)}
    for name in ("speed_radius", "speed_average"):
        error = pairs[f"our_{name}"] / pairs[name] - 1
        scores[f"{name}_median_error"] = float(error.abs().median())
        scores[f"{name}_median_bias"] = float(error.median())
    return scores


def identity_scores(atlas: pd.DataFrame, ours: pd.DataFrame) -> dict[str, float]:
    """How many long atlas tracks one eddy follows, and how many of ours join too much.

    An eddy spans two atlas tracks if it is the match of each on some day, and the two are both in
    the atlas on some day. They cannot then be one eddy.
    """
    pairs = match(atlas, ours)
    days = atlas.groupby("track")["step"].agg(set)
    long = days.index[days.map(len) >= LONG_DAYS]
    share = pairs.groupby("track")["our_id"].agg(lambda ids: ids.value_counts(True).max())
    met = pairs.groupby("our_id")["track"].unique()
    spans = met.map(lambda ts: sum(len(days[t]) for t in ts) > len(set().union(*days[ts])))
    lasting = ours["id"].value_counts()[met.index] >= LONG_DAYS
    return {
        "long_tracks": len(long),
        "long_tracks_followed": float((share.reindex(long) >= FOLLOWED).mean()),
        "our_matched_eddies": len(met),
        "spanning_two": float(spans.mean()),
        "our_long_eddies": int(lasting.sum()),
        "long_spanning_two": float(spans[lasting].mean()),
    }


def compare(**options: object) -> dict[str, dict[str, float]]:
    """The scores on both samples, with these options of `hepta.track`."""
    sea, globe = (
        hepta.track(fetch(name), eddies=True, **options).eddies
        for name in ("mediterranean", "global-day")
    )
    with xr.open_dataset(fetch("mediterranean"), decode_times=False) as maps:
        atlas = mediterranean_atlas(int(maps["time"][0]), maps.sizes["time"])
    ours = observations(sea)
    return {
        "mediterranean": detection_scores(atlas, ours) | identity_scores(atlas, ours),
        "global_day": detection_scores(global_atlas(), observations(globe)),
    }


def main() -> None:
    """Print the scores as JSON."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("options", nargs="*", metavar="NAME=VALUE", help="options of hepta.track")
    pairs = (option.partition("=") for option in parser.parse_args().options)
    print(json.dumps(compare(**{name: value for name, _, value in pairs}), indent=2))


if __name__ == "__main__":
    main()
