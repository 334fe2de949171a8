"""What the ``#SBATCH`` lines of a script ask for, and the variables that would overrule them."""

import os
import re
import shlex
from collections.abc import Iterator
from typing import NamedTuple

from hepta_dask.cluster.slurm.commands import make_command_environment

_SHORT_OPTIONS = {
    "A": "account",
    "C": "constraint",
    "G": "gpus",
    "J": "job-name",
    "M": "clusters",
    "O": "overcommit",
    "S": "core-spec",
    "a": "array",
    "e": "error",
    "i": "input",
    "k": "no-kill",
    "m": "distribution",
    "o": "output",
    "p": "partition",
    "q": "qos",
    "t": "time",
    "x": "exclude",
}
_MEMORY = ("mem", "mem-per-cpu", "mem-per-gpu")
# The options that a variable contradicts, where they are not just its own name.
_CONTRADICTED = {
    **dict.fromkeys(["MEM_PER_NODE", "MEM_PER_CPU", "MEM_PER_GPU"], _MEMORY),
    **dict.fromkeys(["REQUEUE", "NO_REQUEUE"], ("requeue", "no-requeue")),
    "BURST_BUFFER": ("bb",),
    "CLUSTERS": ("clusters", "cluster"),
    "CPU_FREQ_REQ": ("cpu-freq",),
    "EXCLUSIVE": ("exclusive", "oversubscribe"),
    "REQ_SWITCH": ("switches",),
    "TIMELIMIT": ("time",),
}
# With these, sbatch would not return, or not give one job that asks for what its script says.
_NEVER = ("WAIT", "ARRAY_INX", "IGNORE_PBS")
_SBATCH_READS = re.compile(r"SBATCH_(\w+)|SLURM_(CLUSTERS|HINT)")
# A variable that is kept from the driver's job may still apply to the jobs of its workers.
_SET_ASIDE = "HEPTA_SET_ASIDE_"


class _Variable(NamedTuple):
    """A variable of the environment that sbatch would read."""

    name: str
    value: str
    applies: bool
    """Whether sbatch should see it, which it should not if the script says otherwise."""


def options_of(script: str) -> dict[str, str]:
    """Read the value of each option, by its long name. The last one counts, as for sbatch."""
    options = {}
    name = ""
    for line in re.findall(r"^#SBATCH\s(.*)$", script, re.MULTILINE):
        try:
            words = shlex.split(line, comments=True)
        except ValueError:  # sbatch will name the unmatched quote.
            continue
        for word in words:
            if word.startswith("--"):
                name, _, value = word[2:].partition("=")
            elif re.match(r"-[a-zA-Z]", word):
                name = _SHORT_OPTIONS.get(word[1], word[:2])
                value = word[2:]
            else:  # It belongs to the option before it.
                value = word
            options[name] = value
    return options


def make_sbatch_environment(script: str) -> dict[str, str]:
    """Make the environment in which a job gets what its script asks.

    Variables fill only the gaps that the script leaves.
    """
    environment = make_command_environment()
    for name, value, applies in _find_variables(script):
        environment.pop(name, None)
        environment[name if applies else _SET_ASIDE + name] = value
    return environment


def describe_variables(script: str) -> list[str]:
    """Describe to the user which of the variables that sbatch reads are used, and which not."""
    variables = list(_find_variables(script))
    used = ", ".join(f"{name}={value}" for name, value, applies in variables if applies)
    ignored = ", ".join(name for name, _, applies in variables if not applies)
    lines = []
    if used:
        lines.append(f"From the environment, jobs also get {used}.")
    if ignored:
        lines.append(f"Ignored, as the job script decides: {ignored}.")
    return lines


def clusters_of(script: str) -> list[str]:
    """List the clusters to which sbatch may send a script, or none if it stays on this one."""
    options = options_of(script)
    variables = make_sbatch_environment(script)
    in_script = options.get("clusters") or options.get("cluster")
    in_environment = variables.get("SLURM_CLUSTERS") or variables.get("SBATCH_CLUSTERS", "")
    names = in_script or in_environment
    return [name for name in names.split(",") if name]


def _find_variables(script: str) -> Iterator[_Variable]:
    """Find the variables that sbatch would read, with those set aside for the driver's job."""
    options = options_of(script)
    set_aside = {
        name.removeprefix(_SET_ASIDE): value
        for name, value in os.environ.items()
        if _SET_ASIDE in name
    }
    environment = set_aside | dict(os.environ)
    for name, value in sorted(environment.items()):
        if match := _SBATCH_READS.fullmatch(name):
            stem = match[1] or match[2]
            namesake = stem.lower().replace("_", "-")
            contradicted = _CONTRADICTED.get(stem, [namesake])
            applies = stem not in _NEVER and options.keys().isdisjoint(contradicted)
            yield _Variable(name, value, applies)
