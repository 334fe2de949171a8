"""The errors that users are meant to read. Each message names the cause and the way out."""

from pathlib import Path


class HeptaError(Exception):
    """Base of the package's errors. The command line prints these with no traceback."""

    exit_status = 2


class InputError(HeptaError, ValueError):
    """A file, a setting or a run folder cannot be used as given."""


class ReadError(InputError):
    """One input file could not be opened or read."""

    def __init__(self, path: str, problem: str) -> None:
        super().__init__(path, problem)
        self.path = path
        self.problem = problem

    def __str__(self) -> str:
        return f"{self.path}: {self.problem}"


class ClusterError(HeptaError):
    """The cluster could not be started, or lost its workers for good."""

    exit_status = 1


class IncompleteRunError(HeptaError):
    """Part of a run failed or has not been computed. What is finished is kept."""

    exit_status = 1


class DamagedResultError(IncompleteRunError):
    """A stored result cannot be trusted, and has to be computed again."""

    def __init__(self, path: Path, problem: str) -> None:
        super().__init__(path, problem)
        self.path = path
        self.problem = problem

    def __str__(self) -> str:
        return f"The result {self.path} cannot be used: {self.problem}. `hepta rerun` redoes it."
