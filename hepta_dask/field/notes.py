"""The decisions that are taken about an input, each with its evidence."""

from enum import StrEnum
from typing import NamedTuple

TOPICS = (
    "input",
    "velocity",
    "variable",
    "grid",
    "stagger",
    "level",
    "mask",
    "filter",
    "dating",
    "time",
)
"""In the order in which notes are shown."""


class Evidence(StrEnum):
    """What a decision rests on, from the strongest. Each only fills the gaps of those before it."""

    USER = "your option"
    CF = "CF metadata"
    PRODUCER = "a known model"
    NAMES = "names"
    """The names of variables and files, and prose such as long names."""
    VALUES = "the values"

    @property
    def is_guess(self) -> bool:
        return self in (Evidence.NAMES, Evidence.VALUES)


class Note(NamedTuple):
    """One decision or finding, as `hepta inspect` shows it."""

    topic: str
    text: str
    warning: bool = False
    """Whether the user should hear of it on every run: an assumption, or data left out."""
    evidence: str = ""
    """For a choice, its `Evidence`."""
    option: str = ""
    """The option that overrules it, if one does."""

    @property
    def advice(self) -> str:
        """The text, with the option unless it names that already."""
        if not self.option or self.evidence == Evidence.USER or self.option in self.text:
            return self.text
        return f"{self.text} ({self.option} changes it)"

    @property
    def grounds(self) -> str:
        """The evidence and the option, as words."""
        if not self.option or self.evidence == Evidence.USER:
            return f"from {self.evidence}"
        return f"from {self.evidence}; {self.option} overrules it"


def choice(topic: str, text: str, evidence: Evidence, option: str, *, alters: bool = False) -> Note:
    """Record a choice. If it `alters` a value or a date and is a guess, it is a warning."""
    return Note(topic, text, alters and evidence.is_guess, evidence, option)
