"""Cluster files and options, and the job scripts that are made of them."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from hepta_dask.cluster import Capacity, ClusterSettings, capacity, connect, make_job_scripts
from hepta_dask.cluster.slurm.directives import options_of
from hepta_dask.core.yamlfile import validated
from hepta_dask.errors import InputError
from tests.slurm import cluster_file

EXAMPLES = Path(__file__).parents[2] / "cluster_configs"
START = "jobqueue:\n  slurm:\n    cores: 4\n    memory: 8GB\n"


def settings_of(tmp_path, text, **options):
    (tmp_path / "site.yaml").write_text(text)
    return ClusterSettings(cluster=str(tmp_path / "site.yaml"), **options)


@pytest.mark.parametrize(
    ("name", "workers", "gigabytes"),
    [("one-node", 2, 2), ("typical-site", 32, 2), ("infiniband-site", 512, 3.5)],
)
def test_the_examples_load_and_give_valid_shell(tmp_path, name, workers, gigabytes):
    settings = ClusterSettings(cluster=str(EXAMPLES / f"{name}.yaml"))
    assert capacity(settings) == Capacity(workers, gigabytes * 1e9)
    scripts = make_job_scripts(settings, tmp_path / "run", ["rerun", "run"])
    assert list(scripts) == ["driver", "worker"]
    for script in scripts.values():
        subprocess.run(["bash", "-n"], input=script, text=True, check=True)
    assert not list(tmp_path.iterdir())


def test_a_sites_own_file_works_with_its_former_key_names(tmp_path):
    text = START + (
        "    processes: 2\n    walltime: 12:00:00\n    project: 0042\n    queue: null\n"
        "    job_extra: [--qos=long]\n    env-extra: module load mpi\n    name: dask-worker\n"
        "    extra: ['--resources', 'disk=1']\n    local-directory: $TMPDIR\n"
        "  pbs: {cores: 1}\n"
        "distributed:\n  worker: {memory: {pause: 0.8, terminate: 0.9}}\n"
        "  nanny: {environ: {TZ: UTC}}\n"
    )
    script = make_job_scripts(settings_of(tmp_path, text), tmp_path, None)["worker"]
    for expected in [
        "#SBATCH -t 12:00:00\n",
        "#SBATCH -A 0042\n",
        "#SBATCH --qos=long\n",
        "#SBATCH --mem=7630M\n",
        "\nmodule load mpi\n",
        "--nthreads 1 --memory-limit 4000000000 --nworkers 2",
        "--local-directory $TMPDIR",
        "--resources disk=1",
        "MEMORY__TERMINATE=0.9\n",
        "MEMORY__PAUSE=False\n",
        "NANNY__ENVIRON='{",
    ]:
        assert expected in script


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (START + "    waltime: 10", "jobqueue.slurm: unknown key 'waltime'.*'walltime'"),
        (START + "    partition: main", "unknown key 'partition'.*'queue'"),
        (START + "hepta: {job: 2}", "under hepta: unknown key 'job'.*'jobs'"),
        (START + "heptaa: {jobs: 2}", "unknown key 'heptaa'.*'hepta'"),
        (START + "    scheduler-options: {prot: 1}", "unknown key 'prot'.*'port'"),
        (START + "  walltime: 10", "'walltime' belongs under `slurm:`"),
        (START.replace("slurm", "slrum"), "unknown key 'slrum'.*'slurm'"),
        (START.replace("slurm", "pbs"), "describes no SLURM job"),
        ("", "describes no SLURM job"),
        ("jobqueue: slurm", "expected indented"),
        (START.replace("8GB", "8"), "'memory' cannot be 8.*unit"),
        (START.replace("4", "null"), "'cores' is missing"),
        (START + "    walltime: 2h", "'walltime' cannot be '2h'.*HH:MM:SS"),
        (START + "    processes: 5", "more `processes` than `cores`"),
    ],
)
def test_a_mistake_in_the_file_is_named(tmp_path, text, message):
    with pytest.raises(InputError, match=f"site.yaml.*{message}"):
        capacity(settings_of(tmp_path, text))


@pytest.mark.parametrize(
    ("memory", "expected", "asked"),
    [("3GB", Capacity(6, 3e9), "7630M"), ("16GiB", Capacity(3, 2**34), "16384M")],
)
def test_more_memory_makes_workers_fewer_before_it_makes_jobs_larger(
    tmp_path, memory, expected, asked
):
    settings = settings_of(tmp_path, START, jobs=3, memory=memory)
    assert capacity(settings) == expected
    assert f"--mem={asked}\n" in make_job_scripts(settings, tmp_path, None)["worker"]


@pytest.mark.parametrize(("jobs", "nodes"), [(None, "3"), (5, "5")])
def test_a_submitted_allocation_is_one_job_with_a_node_for_each_job(tmp_path, jobs, nodes):
    settings = settings_of(tmp_path, START + "hepta: {jobs: 3}", allocation=True, jobs=jobs)
    (script,) = make_job_scripts(settings, tmp_path, ["rerun"]).values()
    assert options_of(script)["nodes"] == nodes
    assert "--cpus-per-task=4\n" in script
    assert "-n 1" not in script


def test_an_allocation_that_is_there_already_takes_no_jobs(tmp_path):
    settings = settings_of(tmp_path, START, allocation=True, jobs=2)
    with pytest.raises(InputError, match="no say to --jobs"), connect(settings, tmp_path, print):
        pass


@pytest.mark.parametrize(
    ("for_workers", "for_driver", "asked"),
    [
        ("job-directives-skip: [--mem]", "driver-memory: 1GiB", {"mem": "1024M"}),
        ("job-directives-skip: [--mem]", "jobs: 1", {"mem": None}),
        ("job-extra-directives: [--mem=0]", "driver-memory: 1GiB", {"mem": "1024M"}),
        (
            "job-directives-skip: [--mem]\n    job-extra-directives: [--mem-per-cpu=2G]",
            "driver-memory: 1GiB",
            {"mem": None, "mem-per-cpu": "1024M"},
        ),
        ("job-directives-skip: ['-t ']", "driver-walltime: 2:00:00", {"time": "2:00:00"}),
        ("job-extra-directives: [--time 5]", "driver-walltime: 2:00:00", {"time": "2:00:00"}),
        ("job-extra-directives: [-pshort]", "driver-queue: long", {"partition": "long"}),
    ],
)
def test_the_driver_gets_what_is_written_for_it(tmp_path, for_workers, for_driver, asked):
    settings = settings_of(tmp_path, f"{START}    {for_workers}\nhepta:\n  {for_driver}")
    options = options_of(make_job_scripts(settings, tmp_path, ["rerun"])["driver"])
    assert {name: options.get(name) for name in asked} == asked


def test_the_infiniband_example_asks_memory_for_its_driver_alone(tmp_path):
    settings = ClusterSettings(cluster=str(EXAMPLES / "infiniband-site.yaml"))
    scripts = make_job_scripts(settings, tmp_path, ["rerun"]).values()
    assert [options_of(script).get("mem") for script in scripts] == ["15259M", None]


def test_writing_a_script_leaves_the_users_process_and_home_alone_and_ignores_dasks_settings(
    tmp_path,
):
    program = f"""
import pathlib, signal
from concurrent.futures import ThreadPoolExecutor
from hepta_dask.cluster import ClusterSettings, make_job_scripts
settings = ClusterSettings(cluster={str(EXAMPLES / "one-node.yaml")!r})
print(ThreadPoolExecutor().submit(make_job_scripts, settings, pathlib.Path("run"), None).result())
assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
"""
    environment = {"HOME": str(tmp_path), "DASK_JOBQUEUE__SLURM__QUEUE": "elsewhere"}
    program = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)" + program
    script = subprocess.check_output([sys.executable, "-c", program], env=environment, text=True)
    assert "--cpus-per-task=2" in script
    assert "elsewhere" not in script
    assert not list(tmp_path.iterdir())


def test_loading_dask_jobqueue_on_the_main_thread_leaves_signals_and_home_alone(tmp_path):
    program = """
import signal, dask
signal.signal(signal.SIGINT, signal.default_int_handler)
before = signal.signal, dask.config.PATH
import hepta_dask.cluster.slurm.scripts
assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
assert (signal.signal, dask.config.PATH) == before
"""
    subprocess.run([sys.executable, "-c", program], env={"HOME": str(tmp_path)}, check=True)
    assert not list(tmp_path.iterdir())


def test_paths_and_arguments_stay_text_in_job_scripts(tmp_path):
    echo = f"{sys.executable} -c 'import json, sys; print(json.dumps(sys.argv))'"
    settings = ClusterSettings(cluster=cluster_file(tmp_path, python=echo))
    folder = tmp_path / "it's $HOME; `touch x` $(touch x) *"
    scripts = make_job_scripts(settings, folder, ["rerun", str(folder)])
    driver, worker = (
        json.loads(subprocess.check_output(["bash", "-c", script], cwd=tmp_path))
        for script in scripts.values()
    )
    assert driver[-2:] == ["rerun", str(folder)]
    assert Path(worker[worker.index("--tls-key") + 1]).is_relative_to(folder)
    assert not (tmp_path / "x").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"jobs": 2}, "needs --cluster"),
        ({"cluster": "a", "workers": 2}, "Use --jobs"),
        ({"cluster": "a", "scheduler": "b"}, "--scheduler leaves no say to --cluster"),
        ({"workers": 0}, "'workers' cannot be 0"),
        ({"memory": "lots"}, "such as 4GB"),
        ({"dashboard": "70000"}, "HOST:PORT"),
    ],
)
def test_impossible_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        validated(ClusterSettings, options, "options")
