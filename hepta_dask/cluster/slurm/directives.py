"""What the ``#SBATCH`` lines of a script ask for, and the variables that would overrule them."""

import os
import re
import shlex
from collections.abc import Iterator

from hepta_dask.cluster.slurm.commands import command_environment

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


def options_of(script: str) -> dict[str, str]:
    """The value of each option, by its long name. The last one counts, as for sbatch."""
    options = {}
    name = ""
    for line in re.findall(r"^#SBATCH\s(.*)$", script, re.MULTILINE):
        try:
            words = shlex.split(line, comments=True)
        except ValueError:  # sbatch will name the unmatched quote.
            continue
        for word in words:
            if word.startswith("--"):
                name, _, word = word[2:].partition("=")
            elif re.match(r"-[a-zA-Z]", word):
                name = _SHORT_OPTIONS.get(word[1], word[:2])
                word = word[2:]
            options[name] = word
    return options


def sbatch_environment(script: str) -> dict[str, str]:
    """The environment in which a job gets what its script asks. Variables fill only the gaps."""
    environment = command_environment()
    for name, value, applies in _variables(script):
        environment.pop(name, None)
        environment[name if applies else _SET_ASIDE + name] = value
    return environment


def describe_variables(script: str) -> list[str]:
    """What the user should know of the variables that sbatch reads."""
    variables = list(_variables(script))
    used = ", ".join(f"{name}={value}" for name, value, applies in variables if applies)
    ignored = ", ".join(name for name, _, applies in variables if not applies)
    return [
        *([f"From the environment, jobs also get {used}."] if used else []),
        *([f"Ignored, as the job script decides: {ignored}."] if ignored else []),
    ]


def clusters_of(script: str) -> list[str]:
    """The clusters to which sbatch may send a script. None are named if it stays on this one."""
    options = options_of(script)
    variables = sbatch_environment(script)
    text = options.get("clusters") or options.get("cluster")
    text = text or variables.get("SLURM_CLUSTERS") or variables.get("SBATCH_CLUSTERS", "")
    return [name for name in text.split(",") if name]


def _variables(script: str) -> Iterator[tuple[str, str, bool]]:
    """The name and value of each variable that sbatch would read, and whether it should."""
    options = options_of(script)
    set_aside = {k.removeprefix(_SET_ASIDE): v for k, v in os.environ.items() if _SET_ASIDE in k}
    for name, value in sorted((set_aside | dict(os.environ)).items()):
        if match := _SBATCH_READS.fullmatch(name):
            stem = match[1] or match[2]
            contradicted = _CONTRADICTED.get(stem, [stem.lower().replace("_", "-")])
            yield name, value, stem not in _NEVER and options.keys().isdisjoint(contradicted)
