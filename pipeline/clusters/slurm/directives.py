"""A job script's `#SBATCH` options, and the variables that `sbatch` would let override them."""

import os
import re

_OPTION = re.compile(r"""(?<!\S)(--[\w-]+|-[A-Za-z])[=\s]*("[^"]*"|'[^']*'|[^-\s]\S*|)""")
_LONG = {
    "-A": "--account",
    "-C": "--constraint",
    "-e": "--error",
    "-G": "--gpus",
    "-J": "--job-name",
    "-M": "--clusters",
    "-m": "--distribution",
    "-o": "--output",
    "-p": "--partition",
    "-q": "--qos",
    "-S": "--core-spec",
    "-t": "--time",
    "--cluster": "--clusters",
}
_MEMORY = ("--mem", "--mem-per-cpu", "--mem-per-gpu")
_REQUEUE = ("--requeue", "--no-requeue")
# SBATCH_SOME_NAME overrides --some-name, except for these.
_IRREGULAR = {
    "SBATCH_TIMELIMIT": ("--time",),
    "SBATCH_REQ_SWITCH": ("--switches",),
    "SLURM_CLUSTERS": ("--clusters",),
    "SLURM_HINT": ("--hint",),
    **dict.fromkeys(("SBATCH_MEM_PER_NODE", "SBATCH_MEM_PER_CPU", "SBATCH_MEM_PER_GPU"), _MEMORY),
    **dict.fromkeys(("SBATCH_REQUEUE", "SBATCH_NO_REQUEUE"), _REQUEUE),
}
_NEVER = ("SBATCH_ARRAY_INX", "SBATCH_WAIT")  # a submission must be one job, and return at once


def options_of(script: str) -> dict[str, str]:
    """The last value of each option in a script's header, by its long name."""
    lines = (line for line in script.splitlines() if line.startswith("#SBATCH"))
    pairs = (pair for line in lines for pair in _OPTION.findall(line))
    return {_LONG.get(name, name): value.strip("\"'") for name, value in pairs}


def overruled(script: str) -> list[str]:
    """The variables of our environment that contradict a script, which `sbatch` must not see.

    The others stay: sites use them for defaults, such as the account.
    """
    options = options_of(script)
    return [
        name
        for name, value in sorted(os.environ.items())
        if name in _NEVER or any(options.get(one, value) != value for one in _overridden_by(name))
    ]


def _overridden_by(variable: str) -> tuple[str, ...]:
    if variable in _IRREGULAR or not variable.startswith("SBATCH_"):
        return _IRREGULAR.get(variable, ())
    return ("--" + variable.removeprefix("SBATCH_").lower().replace("_", "-"),)
