"""The workflow that scores eddies against py-eddy-tracker's Mediterranean atlas."""

import pandas as pd

from tests.eddies.oceans import build
from workflows.atlas_comparison import run as workflow


def test_the_mediterranean_agrees_with_the_atlas(sample, tmp_path):
    sample("mediterranean-atlas")
    built = build(sample("mediterranean"), tmp_path)
    axis = built.plan.field.axis
    atlas = workflow.mediterranean_atlas(int(axis.values[0]), len(axis))
    ours = workflow.observations(built.eddies)
    scores = workflow.detection_scores(atlas, ours) | workflow.identity_scores(atlas, ours)
    assert scores["long_tracks"] == 106
    assert scores["found"] >= 0.92
    assert scores["speed_radius_median_error"] <= 0.15
    assert scores["long_tracks_followed"] >= 0.75
    assert scores["spanning_two"] <= 0.05


def test_an_eddy_that_jumps_to_a_neighbour_shows_in_the_scores():
    common = {"polarity": 1, "speed_radius": 30e3, "speed_average": 0.1}
    days = range(40)
    atlas = pd.DataFrame(
        {"track": track, "step": day, "longitude": track, "latitude": 35.0, **common}
        for track in (1, 2, 3)
        for day in days
    )
    ours = pd.DataFrame(
        {"id": eddy, "step": day, "lon": lon, "lat": 35.0, **common}
        for day in days
        for eddy, lon in ((0, 1 if day < 20 else 2), (1, 2 if day < 20 else 5), (2, 3))
    )
    assert workflow.detection_scores(atlas, ours)["found"] == 100 / 120
    scores = workflow.identity_scores(atlas, ours)
    assert (scores["long_tracks_followed"], scores["spanning_two"]) == (2 / 3, 1 / 3)
