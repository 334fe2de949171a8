"""Selection by amplitude and by polygon."""

import json

import pytest
import shapely
from matplotlib.path import Path

import hepta_dask as hepta
from tests.analysis.atlases import drifting

RING = [[179.0, 29.0], [181.5, 29.5], [180.2, 30.2], [179.0, 29.0]]


def ids(result):
    return set(result.eddies.id.values.tolist())


def polygon(*rings):
    return {"type": "Polygon", "coordinates": rings}


def test_amplitude_is_an_eddys_mean(make):
    _, rows, result = make("seam")
    means = rows.groupby("track").amplitude.mean()
    assert (
        ids(result.select(min_amplitude=0.1)) == set(means.index[means >= 0.1]) != set(means.index)
    )


def test_a_polygon_may_cross_the_seam_in_any_form(make, tmp_path):
    _, rows, result = make("seam")
    expected = set(rows.track[Path(RING).contains_points(rows[["longitude", "latitude"]])])
    assert 1 < len(expected) < 12
    shape = shapely.Polygon(RING)
    west = shapely.transform(shape, lambda points: points - [360, 0])
    split = (shape | west) & shapely.box(-180, -90, 180, 90)
    features = [
        {"type": "Feature", "geometry": it.__geo_interface__, "properties": {"name": "é"}}
        for it in split.geoms
    ]
    text = json.dumps({"type": "FeatureCollection", "features": features}, ensure_ascii=False)
    for encoding in ("utf-8-sig", "utf-16", "cp1252"):
        (tmp_path / encoding).write_text(text, encoding)
    for form in (
        shape,
        west,
        split,
        shape.wkt,
        polygon([[*it, 5.0] for it in RING]),
        *tmp_path.iterdir(),
    ):
        assert ids(result.select(polygon=form)) == expected


def test_a_hole_is_outside_and_tracks_are_selected_too():
    result, hole = drifting("arctic"), shapely.box(-3, 77.5, 3, 78.5)
    assert (
        result.select(polygon=hole).tracks.sizes["trajectory"]
        >= len(ids(result.select(polygon=hole)))
        == 1
    )
    assert not ids(result.select(polygon=shapely.box(-20, 70, 20, 85) - hole))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (shapely.box(-170, 20, 170, 40), "write 190 in place of -170"),
        (polygon([it[::-1] for it in RING]), "not longitudes and latitudes"),
        (polygon([[0, 0], [1, 1], [1, 0], [0, 1], [0, 0]]), "not valid"),
        (shapely.LineString(RING), "encloses nothing"),
        ({"type": "FeatureCollection", "features": []}, "no polygon"),
        ({"coordinates": [RING]}, "not a polygon"),
        ("absent.geojson", "cannot be read"),
        (__file__, "not JSON"),
    ],
)
def test_a_doubtful_polygon_is_refused(make, given, message):
    with pytest.raises(hepta.InputError, match=message):
        make("seam").result.select(polygon=given)
