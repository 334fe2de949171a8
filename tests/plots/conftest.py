import matplotlib
import pytest


@pytest.fixture(autouse=True)
def closed_figures():
    from matplotlib import pyplot

    matplotlib.use("agg")
    yield
    pyplot.close("all")
