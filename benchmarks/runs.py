"""Whole runs of the `hepta` command."""

import statistics
import tempfile
from pathlib import Path

from benchmarks.floor import floor_seconds
from benchmarks.process import hepta, hepta_run
from benchmarks.series import global_series
from hepta_dask import samples
from hepta_dask.cluster import ClusterSettings, capacity
from hepta_dask.run import planning
from hepta_dask.run.settings import parse_settings
from hepta_dask.tracking.planner import Estimate

REPEATS = 3


def year(data: Path) -> dict[str, float]:
    """365 global days on two workers, and the read floor on two processes. The median run."""
    paths = global_series(data, 365)
    floors, tuned, runs = [], [], []
    for _ in range(REPEATS):
        floors.append(floor_seconds(paths, 2))
        tuned.append(floor_seconds(paths, 2, tuned=True))
        runs.append(hepta_run(paths, "--workers", 2)[0])
    floor, run = statistics.median(floors), sorted(runs)[REPEATS // 2]
    return {
        "read floor, s": floor,
        "hepta run, s": run.seconds,
        "hepta run / read floor": run.seconds / floor,
        "hepta run / read floor with a tuned allocator": run.seconds / statistics.median(tuned),
        **{f"{stage}, s": seconds for stage, seconds in run.stages.items()},
        "start, index, plan and stop, s": run.seconds - sum(run.stages.values()),
    }


def growth(data: Path) -> dict[str, float]:
    """From 100 to 1,000 global days and from one worker to two, with the planner's estimates."""
    figures = {}
    for days in (100, 1000):
        paths = global_series(data, days)
        floor = floor_seconds(paths, 2)
        run, size = hepta_run(paths, "--workers", 2)
        estimate = _estimate(paths)
        figures |= {
            f"{days} days, s": run.seconds,
            f"{days} days / read floor": run.seconds / floor,
            f"{days} days: largest process, MB": run.largest_process / 1e6,
            f"{days} days: estimated / measured memory": estimate.worker_memory
            / run.largest_process,
            f"{days} days: estimated / measured output": estimate.output / size,
        }
    alone, _ = hepta_run(paths, "--workers", 1)
    memory = [figures[f"{days} days: largest process, MB"] for days in (100, 1000)]
    return figures | {
        "time grows by": run.seconds / figures["100 days, s"],
        "memory grows by": memory[1] / memory[0],
        "1000 days: output, MB": size / 1e6,
        "1000 days on one worker, s": alone.seconds,
        **{f"1000 days on one worker: {name}, s": time for name, time in alone.stages.items()},
        "one worker / two workers": alone.seconds / run.seconds,
        "one process / two, read floor": floor_seconds(paths, 1) / floor,
    }


def eddies(data: Path) -> dict[str, float]:
    """`--eddies` on the Mediterranean sample, and on 60 global days."""
    sample = [samples.fetch("mediterranean")]
    seconds = statistics.median(hepta_run(sample, "--eddies")[0].seconds for _ in range(REPEATS))
    paths = global_series(data, 60)
    run, size = hepta_run(paths, "--eddies", "--workers", 2)
    estimate = _estimate(paths, eddies=True)
    return {
        "Mediterranean sample, s": seconds,
        "60 global days, s": run.seconds,
        **{f"60 global days: {stage}, s": time for stage, time in run.stages.items()},
        "60 global days: largest process, MB": run.largest_process / 1e6,
        "estimated / measured memory": estimate.worker_memory / run.largest_process,
        "estimated / measured output": estimate.output / size,
    }


def small_tiles(_: Path) -> dict[str, float]:
    """The Mediterranean sample in about 20,000 tiles, and the commands that look at that run."""
    with tempfile.TemporaryDirectory(prefix="hepta-benchmark-") as folder:
        sample, options = samples.fetch("mediterranean"), ["--workers", 2]
        base, _size = hepta_run([sample], *options)
        run = hepta("run", sample, "-o", folder, "--tile", "2,10,10", *options)
        tiles = len(list(Path(folder, "tiles", "track").iterdir()))
        return {
            "tiles": tiles,
            "whole run, s": run.seconds,
            "driver and scheduler, CPU ms a tile": 1e3 * (run.driver_cpu - base.driver_cpu) / tiles,
            "driver and scheduler, kB a tile": (run.driver_memory - base.driver_memory)
            / tiles
            / 1e3,
            "hepta status, s": statistics.median(hepta("status", folder).seconds for _ in range(5)),
            "hepta --help, s": statistics.median(hepta("--help").seconds for _ in range(5)),
        }


def _estimate(paths: list[Path], eddies: bool = False) -> Estimate:
    job = planning.request(paths, Path(), parse_settings({"eddies": eddies}))
    return planning.plan_tracks(job, capacity(ClusterSettings(workers=2)))[1]
