"""Build the manual as a site, in build/site: `make docs`.

The pages are copied with the layout of the repository, so that their links work in both places.
The gallery, and the reference of functions and commands, are made here.
"""

import argparse
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from sphinx.cmd.build import build_main
from typer.testing import CliRunner

import hepta_dask
from hepta_dask import plots
from hepta_dask.cli import command_names, make_app

ROOT = Path(__file__).resolve().parents[2]
SOURCE, SITE = ROOT / "build" / "site-source", ROOT / "build" / "site"

CONTENTS = {
    "Start": "docs/tutorial gallery docs/glossary",
    "Guide": "docs/inputs docs/cluster docs/outputs docs/eddies docs/transport docs/analysis "
    "docs/figures docs/exports",
    "Reference": "docs/reference commands docs/method docs/performance docs/releases",
    "Project": "CONTRIBUTING docs/architecture",
}
STUDY_INPUTS = {
    "mediterranean": None,
    "agulhas": "globcurrent-agulhas-2002",
    "agulhas_rings": "aviso-agulhas-rings-2006",
}
"""The studies that the gallery runs, and the folder of real files that each takes."""


def contents(caption: str, pages: list[str], hidden: bool = True) -> str:
    """Write a table of contents."""
    options = f":caption: {caption}\n" + ":hidden:\n" * hidden
    return "\n```{toctree}\n" + options + "\n".join(pages) + "\n```\n"


def copy_pages() -> None:
    """Copy the manual's pages. The README becomes the front page."""
    shutil.rmtree(SOURCE, ignore_errors=True)
    for folder in ("docs", "workflows", "cluster_configs"):
        ignored = shutil.ignore_patterns("site", "__pycache__")
        shutil.copytree(ROOT / folder, SOURCE / folder, ignore=ignored)
    for name in ("CONTRIBUTING.md", "CITATION.cff", "LICENSE"):
        shutil.copy(ROOT / name, SOURCE)
    tables = "".join(contents(caption, pages.split()) for caption, pages in CONTENTS.items())
    write("index.md", (ROOT / "README.md").read_text(encoding="utf-8") + tables)


def write(page: str, text: str, mode: str = "w") -> None:
    """Write or extend a page."""
    with (SOURCE / page).open(mode, encoding="utf-8") as file:
        file.write(text)


def write_reference() -> None:
    """Every public name, from its docstring."""
    functions = [name for name in hepta_dask.__all__ if name.islower() and name[0] != "_"]
    sections = {
        "Runs": [f"autofunction:: hepta_dask.{name}" for name in functions],
        "Results": ["autoclass:: hepta_dask.Result()\n   :members:"],
        "Figures": [f"autofunction:: hepta_dask.plots.{name}" for name in plots.__all__],
        "The report, and samples": [
            f"autofunction:: hepta_dask.{name}" for name in ("report.write_report", "samples.fetch")
        ],
        "Errors": [
            f"autoexception:: hepta_dask.{it}" for it in hepta_dask.__all__ if "Error" in it
        ],
    }
    for title, directives in sections.items():
        body = "".join(f".. {directive}\n\n" for directive in directives)
        write("docs/reference.md", f"\n## {title}\n\n```{{eval-rst}}\n{body}```\n", "a")


def write_commands() -> None:
    """Write the whole help of every command."""
    write("commands.md", "# Commands\n")
    for name in command_names():
        words = [name, "--help-all"]
        shown = CliRunner().invoke(make_app(words), words, prog_name="hepta", env={"COLUMNS": "88"})
        text = re.sub(r"\x1b\[[0-9;]*m", "", shown.output)
        write("commands.md", f"\n## hepta {name}\n\n```text\n{text.strip()}\n```\n", "a")


def run_study(name: str, data: Path) -> list[Path]:
    """Run a study, and copy its figures beside its page. None if its input is not at hand."""
    inputs = [data / folder] if (folder := STUDY_INPUTS[name]) else []
    if not all(path.exists() for path in inputs):
        print(f"Skipped the study '{name}', since {inputs[0]} is not here.")
        return []
    with tempfile.TemporaryDirectory() as scratch:
        run, script = Path(scratch, "run"), ROOT / "workflows" / name / "run.py"
        subprocess.run([sys.executable, script, *inputs, "-o", run], check=True)
        figures = sorted(run.glob("figures/*.png"))
        if not figures:
            sys.exit(f"The study '{name}' drew nothing.")
        return [Path(shutil.copy(figure, SOURCE / "workflows" / name)) for figure in figures]


def write_gallery(data: Path | None) -> None:
    """Each study's page gains its figures and script, and the gallery shows one of the figures."""
    write("gallery.md", "# Gallery\n\nEvery figure is drawn by its study as this site is built.\n")
    studies = sorted(path.parent.name for path in SOURCE.glob("workflows/*/README.md"))
    for name in studies:
        page = f"workflows/{name}/README.md"
        figures = run_study(name, data) if data and name in STUDY_INPUTS else []
        if figures:
            write(
                page,
                "\n## Figures\n\n" + "".join(f"![{it.stem}]({it.name})\n\n" for it in figures),
                "a",
            )
            title = (SOURCE / page).read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")
            largest = max(figures, key=lambda figure: figure.stat().st_size).relative_to(SOURCE)
            write("gallery.md", f"\n## [{title}]({page})\n\n![{title}]({largest})\n", "a")
        for script in sorted((SOURCE / page).parent.glob("*.[ps][yh]")):
            language = {".py": "python", ".sh": "sh"}[script.suffix]
            text = script.read_text(encoding="utf-8")
            write(page, f"\n## {script.name}\n\n```{language}\n{text}```\n", "a")
    pages = ["workflows/README", *(f"workflows/{name}/README" for name in studies)]
    write("gallery.md", contents("All studies", pages), "a")


def main() -> None:
    """Any warning, such as a broken link, is an error."""
    parser = argparse.ArgumentParser(description=__doc__)
    real_files = ROOT.parent / "shared" / "data"
    parser.add_argument("--data", type=Path, default=real_files, help="the studies' real files")
    parser.add_argument("--quick", action="store_true", help="run no study")
    arguments = parser.parse_args()
    copy_pages()
    write_reference()
    write_commands()
    write_gallery(None if arguments.quick else arguments.data)
    options = ["-q", "-W", "--keep-going", "-E", "-c", Path(__file__).parent]
    if status := build_main([*map(str, [*options, SOURCE, SITE])]):
        sys.exit(status)
    print(f"Open {(SITE / 'index.html').as_uri()}")


if __name__ == "__main__":
    main()
