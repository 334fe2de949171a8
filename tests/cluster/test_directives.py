import os

import pytest

from hepta_dask.cluster.slurm.directives import clusters_of, make_sbatch_environment, options_of


@pytest.fixture(autouse=True)
def _no_variables_of_slurm(monkeypatch):
    for name in [name for name in os.environ if name.startswith(("SLURM", "SBATCH_"))]:
        monkeypatch.delenv(name)


@pytest.mark.parametrize("line", ["-p a", "-pa", "--partition a", "--partition='a' # -p b"])
def test_every_spelling_of_an_option_is_read(line):
    assert options_of(f"#SBATCH -p first -H\n#SBATCH {line}\n") == {"partition": "a", "-H": ""}


def test_a_variable_that_the_drivers_script_overrules_still_reaches_its_workers(monkeypatch):
    monkeypatch.setenv("SBATCH_PARTITION", "compute")
    in_drivers_job = make_sbatch_environment("#SBATCH -p long")
    assert "SBATCH_PARTITION" not in in_drivers_job
    monkeypatch.setattr(os, "environ", in_drivers_job)
    assert make_sbatch_environment("#SBATCH -t 5")["SBATCH_PARTITION"] == "compute"


@pytest.mark.parametrize("variable", ["SBATCH_CLUSTERS", "SLURM_CLUSTERS"])
def test_clusters_come_from_the_script_or_else_the_environment(monkeypatch, variable):
    assert clusters_of("#SBATCH -t 5") == []
    monkeypatch.setenv(variable, "c")
    assert clusters_of("#SBATCH -t 5") == ["c"]
    assert clusters_of("#SBATCH -M a,b") == ["a", "b"]
