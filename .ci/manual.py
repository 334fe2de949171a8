"""Run the `sh` and `python` blocks of the README and the tutorial, in order, in a fresh clone.

The blocks of a page share one shell, and its Python blocks make one program, as they do for a
reader. Only `make test` is left out, because .ci/run calls it itself.
"""

import re
import subprocess
import tempfile
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]
PAGES = ("README.md", "docs/tutorial.md")


def script_of(page: Path) -> str:
    """Write a shell script that does what the page says."""
    blocks = re.findall(r"^```(sh|python)\n(.*?)^```", page.read_text(), re.M | re.S)
    shell, python = ("".join(code for k, code in blocks if k == kind) for kind in ("sh", "python"))
    commands = [line for line in shell.splitlines() if not line.startswith("make test")]
    return "\n".join([*commands, "python - <<'END_OF_PROGRAM'", python, "END_OF_PROGRAM"])


def main() -> None:
    """Stop at the first command that fails."""
    with tempfile.TemporaryDirectory() as clone:
        subprocess.run(["git", "clone", "--quiet", CHECKOUT, clone], check=True)
        for page in PAGES:
            print(f"== {page}", flush=True)
            subprocess.run(["bash", "-ec", script_of(Path(clone, page))], cwd=clone, check=True)


if __name__ == "__main__":
    main()
