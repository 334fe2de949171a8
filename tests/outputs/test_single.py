"""One track or eddy, its relatives and its saddles."""

import numpy as np
import pandas as pd
import pytest

import hepta_dask as hepta
from hepta_dask.outputs.eddy_format import EddyEnd, EddyStart
from tests.outputs.runs import flat, whole


@pytest.mark.parametrize(("name", "method"), [("tracks", "track"), ("eddies", "eddy")])
def test_a_trajectory_is_a_plain_table_along_time(result, folder, name, method):
    table = flat(whole(folder, name)).drop(columns="rowsize")
    elsewhere = result.select(track_id=0)
    for wanted in (0, 63, 64, 65, table.id.max()):
        expected = table[table.id == wanted].set_index("time")
        found = getattr(elsewhere, method)(wanted).to_dataframe()
        added = ["drift_u", "drift_v", "filled"] if name == "eddies" else []
        pd.testing.assert_frame_equal(found.drop(columns=added), expected, check_like=True)


def test_contours_come_on_request(result):
    outlines = result.eddy(0, contours=True).speed_contour_lat
    assert outlines.dims == ("time", "vertex")
    assert np.array_equal(outlines, result.eddies.speed_contour_lat[: len(outlines)])


def test_ids_may_come_from_the_datasets(result):
    wanted = result.eddies.id[5]
    assert result.eddy(wanted).id == 5
    assert result.parents(wanted) == result.parents(5)


@pytest.mark.parametrize("method", ["track", "eddy", "parents", "children", "saddles"])
@pytest.mark.parametrize("wanted", [-1, 10**9, 1.5, "3", [1, 2]])
def test_an_unknown_id_is_refused(result, method, wanted):
    with pytest.raises(hepta.InputError, match=r"has no (track|eddy) with id"):
        getattr(result, method)(wanted)


def test_relatives_agree_with_how_eddies_start_and_end(result, folder):
    eddies = whole(folder, "eddies").drop_dims("obs").to_dataframe()
    splits = eddies[eddies.start_cause == EddyStart.SPLIT]
    merges = eddies[eddies.end_cause == EddyEnd.MERGE]
    assert len(splits)
    assert len(merges)
    pairs = {*zip(splits.start_partner, splits.id, strict=True)}
    pairs |= {*zip(merges.id, merges.end_partner, strict=True)}
    for eddy in {*splits.id[:5], *splits.start_partner[:5], *merges.id[:5]}:
        assert sorted(result.parents(eddy)) == sorted(a for a, b in pairs if b == eddy)
        assert sorted(result.children(eddy)) == sorted(b for a, b in pairs if a == eddy)
    assert result.parents(splits.id.iloc[0])[0] == splits.start_partner.iloc[0]
    assert result.children(merges.id.iloc[0])[-1] == merges.end_partner.iloc[0]


def test_the_saddles_of_an_eddy_are_those_on_its_outermost_contour(result, folder):
    table = flat(whole(folder, "eddies"))
    bounded = table[table.saddle_id >= 0]
    eddy = bounded.groupby("id").saddle_id.nunique().idxmax()
    wanted = bounded[bounded.id == eddy][["saddle_id", "step"]].rename(columns={"saddle_id": "id"})
    expected = wanted.merge(flat(whole(folder, "tracks"))).set_index("time")
    saddles = result.saddles(eddy).to_dataframe()
    assert saddles.id.nunique() > 1
    assert np.all(expected.kind == -1)
    pd.testing.assert_frame_equal(saddles, expected[saddles.columns])

    unbounded = min(set(table.id) - set(bounded.id))
    assert result.saddles(unbounded).to_dataframe().empty
