"""Small pieces of messages."""

from collections.abc import Iterable
from pathlib import Path


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join items by commas, and cut them short if they are many."""
    words = [str(item) for item in items]
    more = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + more


def file_names(sources: Iterable[str]) -> str:
    """List the first few of some files, without their folders."""
    return listing((Path(source).name for source in sources), 3)


def counted(number: int, noun: str) -> str:
    """Put a number before a noun, as "1 file" or "1,200 files"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
