"""Other tools' atlases, and comparing two results."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hepta_dask as hepta
from hepta_dask import plots
from hepta_dask.cli import figures
from hepta_dask.report import write_report
from tests.analysis.atlases import as_atlas, drifting, imported, moved, offsets, wandering


def test_an_atlas_keeps_its_values(made):
    table, rows = made.result.observations(), made.rows
    np.testing.assert_allclose(table.lon % 360, rows.longitude, atol=1e-9)
    np.testing.assert_allclose(
        table[["speed_radius", "amplitude"]], rows[["speed_radius", "amplitude"]], rtol=1e-6
    )
    assert table.atlas_track.tolist() == rows.track.tolist()
    life = rows[rows.track == 0]
    lon, lat = life.longitude.values, life.latitude.values
    assert table.distance[0] == pytest.approx(
        np.abs(offsets(lon[1:], lat[1:], lon[:-1], lat[:-1])).sum()
    )


@pytest.mark.parametrize("place", ["seam", "arctic"])
def test_an_export_for_py_eddy_tracker_comes_back(place, tmp_path):
    drifting(place).export("pet", tmp_path / "atlas")
    back = hepta.import_atlas(tmp_path / "atlas", tmp_path / "back")
    scores = back.compare(drifting(place)).scores
    assert (scores["both"], scores["only_here"], scores["only_other"]) == (7, 0, 0)
    assert scores["speed_radius_median_error"] < 1e-3
    assert abs(back.eddies.speed_contour_lon - back.eddies.lon).max() < 3


def test_an_early_atlas_has_other_units_and_no_contours(make, tmp_path, caplog):
    atlas = as_atlas(make("seam").rows).drop_dims("NbSample")
    for name, units, factor in (
        ("speed_radius", "km", 1e-3),
        ("amplitude", "cm", 100),
        ("speed_average", "cm/s", 100),
    ):
        atlas[name] = (atlas[name] * factor).assign_attrs(units=units)
    atlas.to_zarr(tmp_path / "meta.zarr", zarr_format=2, consolidated=False)
    result = hepta.import_atlas(tmp_path / "meta.zarr", tmp_path / "run")
    pd.testing.assert_frame_equal(result.observations(), make("seam").result.observations())
    eddy = result.eddy(0, contours=True).isel(time=0)
    np.testing.assert_allclose(
        abs(offsets(eddy.speed_contour_lon, eddy.speed_contour_lat, eddy.lon, eddy.lat)),
        eddy.speed_radius,
        rtol=1e-3,
    )
    assert "Circles of the speed radius stand in" in caplog.text


def test_packed_values_may_be_unsigned_in_a_classic_file(tmp_path):
    atlas = as_atlas(
        wandering("seam", eddies=1, days=2)[
            ["track", "time", "day", "sign", "longitude", "latitude"]
        ]
    )
    packing = {"units": "m", "scale_factor": 5.0, "_Unsigned": "true", "_FillValue": np.int16(-1)}
    atlas["speed_radius"] = "obs", np.array([40_000, 65_535], "u2").view("i2"), packing
    atlas.to_netcdf(tmp_path / "atlas.nc", format="NETCDF4_CLASSIC")
    result = hepta.import_atlas(tmp_path / "atlas.nc", tmp_path / "run")
    np.testing.assert_array_equal(result.observations().speed_radius, [200e3, np.nan])


def test_untracked_rows_are_each_an_eddy_and_no_birth(make, small_pieces, tmp_path):
    rows = make("seam").rows
    result = imported(rows.assign(track=np.maximum(rows.track - 5, 0)), tmp_path)
    loose = int((rows.track <= 5).sum())
    assert (
        result.eddies.rowsize.values.tolist()
        == [1] * loose + rows[loose:].groupby("track").size().tolist()
    )
    assert result.select(eddy_id=range(loose)).census().births.sum() == 0


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda it: it.drop_vars("cyclonic_type"), "which way its eddies turn"),
        (lambda it: it.drop_vars("speed_radius"), "no 'speed_radius'"),
        (lambda it: it.sortby("time"), "Sort the rows by track"),
        (
            lambda it: it.assign(amplitude=it.amplitude.assign_attrs(units="fathom")),
            "units of 'amplitude'",
        ),
        (
            lambda it: it.assign(latitude=it.latitude.where(it.obs != 5)),
            "Row 5 has no time or position",
        ),
    ],
)
def test_a_bad_atlas_is_refused_and_leaves_nothing(make, spoil, message, tmp_path):
    spoil(as_atlas(make("seam").rows)).to_netcdf(tmp_path / "atlas.nc")
    with pytest.raises(hepta.InputError, match=message):
        hepta.import_atlas(tmp_path / "atlas.nc", tmp_path / "run")
    assert [path.name for path in tmp_path.iterdir()] == ["atlas.nc"]
    with pytest.raises(hepta.InputError, match="new or empty folder"):
        hepta.import_atlas(tmp_path / "atlas.nc", tmp_path)


def test_an_imported_atlas_is_taken_or_refused_clearly(make, tmp_path):
    result = hepta.open_run(make("seam").result.path)
    for format in ("csv", "geojson", "netcdf", "trajan"):
        assert result.export(format, tmp_path / format)[0].stat().st_size > 1000
    figures.plot(result.path, output=tmp_path, smooth=10.0, dpi=20)
    assert {it.stem for it in tmp_path.glob("*.png")} == {
        "tracks",
        "births",
        "deaths",
        "lifetime",
        "radius",
    }
    refused = [plots.snapshot, plots.life_story, plots.family_tree, lambda it: it.parents(0)]
    refused += [lambda it: it.select(track_id=0), lambda it: write_report(it, tmp_path / "a.html")]
    refused += [
        lambda it, call=call: call(it.path)
        for call in (hepta.status, hepta.rerun, hepta.find_eddies)
    ]
    for call in refused:
        with pytest.raises(hepta.InputError, match="imported atlas"):
            call(result)


def test_a_comparison_is_that_of_matching_by_hand(made, tmp_path):
    random = np.random.default_rng(2)
    theirs, ours = (
        made.rows,
        made.rows[made.rows.day > 4].sample(frac=0.9, random_state=0).sort_index(),
    )
    ours["longitude"], ours["latitude"] = moved(
        ours.longitude, ours.latitude, 15e3 * random.normal(size=(len(ours), 2)) @ [1, 1j]
    )
    ours["speed_radius"] *= random.uniform(0.8, 1.4, len(ours))
    ours["track"] = 2 * ours.track + (ours.day > 50)
    scores, pairs = imported(ours, tmp_path).compare(made.result)
    ours["id"], theirs, matches = (
        ours.track.rank(method="dense").astype(int) - 1,
        theirs[theirs.day.between(ours.day.min(), ours.day.max())],
        [],
    )
    for row in theirs.itertuples():
        near = ours[(ours.day == row.day) & (ours.sign == row.sign)]
        metres = np.abs(offsets(near.longitude, near.latitude, row.longitude, row.latitude))
        if len(near) and metres.min() < row.speed_radius:
            match = near.iloc[np.argmin(metres)]
            matches.append(
                (match.id, row.track, match.name, match.speed_radius / row.speed_radius - 1)
            )
    matches = pd.DataFrame(matches, columns=["eddy_id", "other_id", "row", "error"])
    assert (scores["both"], scores["only_other"]) == (len(matches), len(theirs) - len(matches))
    assert scores["only_here"] == len(ours) - matches.row.nunique()
    assert scores["speed_radius_median_bias"] == pytest.approx(matches.error.median(), abs=1e-5)
    assert scores["speed_radius_median_error"] == pytest.approx(
        matches.error.abs().median(), abs=1e-5
    )
    assert (
        pairs.set_index(["eddy_id", "other_id"]).snapshots.to_dict()
        == matches.groupby(["eddy_id", "other_id"]).size().to_dict()
    )
    days = theirs.groupby("track").day.agg(set)
    share = matches.groupby("other_id").eddy_id.agg(lambda ids: ids.value_counts(True).max())
    assert scores["long_tracks_followed"] == (share[days.map(len) >= 30] >= 0.9).mean()
    met = matches.groupby("eddy_id").other_id.unique()
    spans = met.map(lambda ids: sum(map(len, days[ids])) > len(set().union(*days[ids])))
    assert scores["spanning_two"] == spans.mean()


def test_an_eddy_that_jumps_to_a_neighbour_shows_in_the_scores(tmp_path):
    def atlas(name, *paths):
        common = {"sign": 1, "latitude": 35.0, "speed_radius": 30e3}
        rows = pd.DataFrame(
            {"track": track, "day": day, "time": day, "longitude": path[day // 20], **common}
            for track, path in enumerate(paths)
            for day in range(40)
        )
        (tmp_path / name).mkdir()
        return imported(rows, tmp_path / name)

    ours, theirs = atlas("a", (1, 2), (2, 5), (3, 3)), atlas("b", (1, 1), (2, 2), (3, 3))
    scores = ours.compare(theirs).scores
    assert (scores["found"], scores["long_tracks_agreement"]) == (100 / 120, 80 / 120)
    assert (scores["long_tracks_followed"], scores["spanning_two"]) == (2 / 3, 1 / 3)


def test_results_of_different_periods_cannot_be_compared(make, tmp_path):
    rows = wandering("seam", eddies=1, days=3)
    with pytest.raises(hepta.InputError, match="share no snapshot"):
        imported(rows.assign(time=rows.time + 500), tmp_path).compare(make("seam").result)
    with pytest.raises(hepta.InputError, match="A Result is needed"):
        make("seam").result.compare(xr.Dataset())
