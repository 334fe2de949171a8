"""The workflow that scores eddies against py-eddy-tracker's Mediterranean atlas."""

import pytest

import hepta_dask as hepta
from workflows.atlas_comparison import run as workflow


@pytest.mark.slow
def test_the_mediterranean_agrees_with_the_atlas(sample):
    sample("mediterranean-atlas")
    scores = workflow.scores(hepta.track(sample("mediterranean"), eddies=True), "mediterranean")
    assert scores["long_tracks"] == 106
    assert scores["found"] >= 0.92
    assert scores["speed_radius_median_error"] <= 0.15
    assert scores["long_tracks_followed"] >= 0.75
    assert scores["spanning_two"] <= 0.05
