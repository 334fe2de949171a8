"""What a report holds, read without a browser."""

import base64
import io
import json
import re

import numpy as np
import pytest
from PIL import Image

import hepta_dask as hepta
from hepta_dask.report import ground, write_report
from tests.plots.oceans import splitting


def test_a_long_run_has_speed_on_some_snapshots_and_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(ground, "SPEED_PIXELS", 4 * 16 * 60 * 40)
    page = write_report(splitting(), tmp_path / "report.html").read_text()
    data = json.loads(re.search(r'type="application/json">(.*?)</script>', page)[1])
    speed = data["ground"]["speed"]
    assert (len(data["labels"]), len(speed["pictures"]), speed["stride"]) == (16, 4, 4)
    assert "one in 4 of the map" in page
    assert "GSHHG" in page
    picture = Image.open(io.BytesIO(base64.b64decode(speed["pictures"][0].split(",")[1])))
    red = np.asarray(picture)[..., 0]
    row, column = np.unravel_index(red.argmin(), red.shape)
    place = 10 + 11.8 * column / red.shape[1], 38.8 - 7.8 * row / red.shape[0]
    assert 0.4 < np.hypot(place[0] - 14.3, place[1] - 35.05) < 1.3  # On the eddy's rim.


def test_a_report_never_replaces_another_kind_of_file(tmp_path):
    with pytest.raises(hepta.InputError, match=r"ends in \.html"):
        write_report(splitting(), tmp_path / "tracks.nc")
