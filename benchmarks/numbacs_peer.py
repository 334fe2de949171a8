"""End positions by NumbaCS, for benchmarks/transport.py. It runs in NumbaCS's own environment.

Usage: python numbacs_peer.py FLOW.npz ENDS.npz
"""

import sys
import time

import numba
import numpy as np
from numbacs.flows import get_flow_linear_2D
from numbacs.integration import flowmap

KM_A_DAY = 86.4
TOLERANCES = {"tight": (1e-10, 1e-12), "usual": (1e-6, 1e-8)}
"""Relative and absolute. The usual ones are NumbaCS's defaults."""


def main(source: str, target: str) -> None:
    """Carry the particles with DOP853 through the linearly interpolated flow, on one core."""
    numba.set_num_threads(1)
    given, found = np.load(source), {}
    axes = tuple((given[n][0], given[n][-1], len(given[n])) for n in ("days", "lon", "lat"))
    u, v = (KM_A_DAY * np.nan_to_num(given[name]).transpose(0, 2, 1).copy() for name in "uv")
    flow, days = get_flow_linear_2D(axes, u, v, spherical=1), float(given["days"][-1])
    for name, (rtol, atol) in TOLERANCES.items():
        seconds = []
        for points in [given["points"][:2]] + [given["points"]] * (3 if name == "usual" else 1):
            began = time.process_time()
            found[name] = flowmap(flow, 0.0, days, points, np.ones(1), rtol=rtol, atol=atol)
            seconds.append(time.process_time() - began)
        found[f"{name}_seconds"] = min(seconds[1:])
    np.savez(target, **found)


if __name__ == "__main__":
    main(*sys.argv[1:])
