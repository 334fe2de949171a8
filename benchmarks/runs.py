"""Whole runs of the `hepta` command."""

import statistics
import tempfile
from pathlib import Path

from benchmarks.floor import floor_seconds
from benchmarks.process import Sizes, Usage, hepta, hepta_run, sizes_of
from benchmarks.series import global_series
from hepta_dask import samples
from hepta_dask.cluster import ClusterSettings, capacity
from hepta_dask.products.registry import PRODUCTS
from hepta_dask.run.job import Job
from hepta_dask.run.settings import parse_settings

REPEATS = 5
IONIAN = Path(__file__).resolve().parents[2] / "shared" / "data" / "duacs-ionian-2024"


def year(data: Path) -> dict[str, float]:
    """365 global days on two workers, beside release 1 and the read floor. Medians."""
    paths = global_series(data, 365)
    floors, old, new = [], [], []
    for _ in range(REPEATS):
        floors.append(floor_seconds(paths, 2))
        old.append(hepta_run(paths, "--workers", 2, release_1=True))
        new.append(hepta_run(paths, "--workers", 2))
    floor = statistics.median(floors)
    before, now = (statistics.median(usage.seconds for usage, _ in runs) for runs in (old, new))
    return {
        "read floor, s": floor,
        "release 1, s": before,
        "hepta run, s": now,
        "release 1 / hepta run": before / now,
        "hepta run / read floor": now / floor,
        "disk / release 1's": new[0][1].folder / old[0][1].folder,
    }


def small(_: Path) -> dict[str, float]:
    """Small jobs with no cluster option, beside release 1. Medians."""
    jobs = {"Mediterranean sample with eddies": ([samples.fetch("mediterranean")], "--eddies")}
    if IONIAN.exists():
        jobs["Ionian sample"] = ([IONIAN],)
    figures = {}
    for name, job in jobs.items():
        runs = [[hepta_run(*job, release_1=old) for old in (True, False)] for _ in range(REPEATS)]
        before, now = (statistics.median(pair[n][0].seconds for pair in runs) for n in (0, 1))
        figures |= {
            f"{name}, s": now,
            f"{name}: release 1 / this": before / now,
            f"{name}: disk / release 1's": runs[0][1][1].folder / runs[0][0][1].folder,
        }
    return figures


def growth(data: Path) -> dict[str, float]:
    """From 100 to 1,000 global days and from one worker to two, with the planner's estimates."""
    figures = {}
    for days in (100, 1000):
        paths = global_series(data, days)
        run, sizes = hepta_run(paths, "--workers", 2)
        figures |= {f"{days} days, s": run.seconds} | _accuracy(f"{days} days", paths, run, sizes)
    alone, _ = hepta_run(paths, "--workers", 1)
    memory = [figures[f"{days} days: largest process, MB"] for days in (100, 1000)]
    return figures | {
        "time grows by": run.seconds / figures["100 days, s"],
        "memory grows by": memory[1] / memory[0],
        "1000 days: output, MB": sizes.outputs / 1e6,
        "one worker / two workers": alone.seconds / run.seconds,
    }


def extension(data: Path) -> dict[str, float]:
    """1,000 global days with eddies on two workers, and then one day more, beside release 1."""
    *paths, last = global_series(data, 1001)
    figures, seconds, disk = {}, [], []
    for name, old in (("release 1", True), ("this", False)):
        with tempfile.TemporaryDirectory(prefix="hepta-benchmark-") as folder:
            run = hepta("run", *paths, "-o", folder, "--eddies", "--workers", 2, release_1=old)
            sizes = sizes_of(Path(folder))
            seconds.append(hepta("extend", folder, last, release_1=old).seconds)
        disk.append(sizes.folder)
        figures |= {f"{name}: 1000 days, s": run.seconds, f"{name}: one day more, s": seconds[-1]}
    short, _ = hepta_run(paths[:100], "--eddies", "--workers", 2)
    return figures | {
        "one day more: release 1 / this": seconds[0] / seconds[1],
        "disk, MB": disk[1] / 1e6,
        "disk / release 1's": disk[1] / disk[0],
        **_accuracy("1000 days", paths, run, sizes, eddies=True),
        "memory grows from 100 days by": run.largest_process / short.largest_process,
    }


def small_tiles(_: Path) -> dict[str, float]:
    """Time the Mediterranean sample in about 20,000 tiles, and the commands that look at it."""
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


def _accuracy(
    name: str, paths: list[Path], run: Usage, sizes: Sizes, eddies: bool = False
) -> dict[str, float]:
    job = Job.from_inputs(paths, Path(), parse_settings({"eddies": eddies}))
    job = job.with_tiles(capacity(ClusterSettings(workers=2)))
    estimates = [PRODUCTS[product].estimate(job) for product in job.manifest.products]
    memory, output = max(it.worker_memory for it in estimates), sum(it.output for it in estimates)
    return {
        f"{name}: largest process, MB": run.largest_process / 1e6,
        f"{name}: estimated / measured memory": memory / run.largest_process,
        f"{name}: estimated / measured output": output / sizes.outputs,
    }
