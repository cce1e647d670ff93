"""Run the vignettes from their sources, and write each as Markdown with its output and pictures.

Usage: python vignettes/render.py [FOLDER [NAME...]]. By default all pages go beside their sources.
"""

import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import jupytext
from nbconvert import MarkdownExporter
from nbconvert.preprocessors import ExecutePreprocessor
from traitlets.config import Config

HERE = Path(__file__).resolve().parent
IN_R = {
    "growth-curves": "From growth curves to a gene, in R",
    "yeast-growth": "Which loci make yeast grow? The analysis in R",
    "transcripts": "From marker to protein to trait, in R",
}
SOURCES = [
    *sorted(set(HERE.glob("*.py")) - {Path(__file__).resolve()}),
    *(HERE.parent / "R" / "vignettes" / f"{name}.Rmd" for name in IN_R),
]

_KNIT = """
files <- commandArgs(trailingOnly = TRUE)
knitr::opts_chunk$set(fig.path = files[3], dpi = 100, error = FALSE)
invisible(knitr::knit(files[1], files[2], quiet = TRUE))
"""


def render(source: Path, folder: Path) -> Path:
    """Returns the page's path."""
    (folder / "figures").mkdir(parents=True, exist_ok=True)
    name = f"{source.stem}-in-r" if source.suffix == ".Rmd" else source.stem.replace("_", "-")
    for old in (folder / "figures").glob(f"{name}-?.png"):
        old.unlink()
    page = folder / f"{name}.md"
    (_knit if source.suffix == ".Rmd" else _execute)(source, page)
    return page


def _execute(source: Path, page: Path) -> None:
    notebook = jupytext.read(source)
    with tempfile.TemporaryDirectory() as scratch:
        settings = Config({"KernelManager": {"transport": "ipc", "ip": f"{scratch}/kernel"}})
        runner = ExecutePreprocessor(
            config=settings, timeout=1800, kernel_name="python3", coalesce_streams=True
        )
        runner.preprocess(notebook, {"metadata": {"path": scratch}})
    for output in (output for cell in notebook.cells for output in cell.get("outputs", ())):
        if output.get("name") == "stderr":
            raise RuntimeError(f"{source.name} would show its reader this:\n{output['text']}")
        output.get("data", {}).pop("text/html", None)
    text, resources = MarkdownExporter().from_notebook_node(notebook)
    for number, (name, picture) in enumerate(resources["outputs"].items(), 1):
        path = f"figures/{page.stem}-{number}.png"
        (page.parent / path).write_bytes(picture)
        text = text.replace(f"![png]({name})", f"![Figure {number}]({path})")
    page.write_text(_tidy(text), "utf-8")


def _knit(source: Path, page: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        subprocess.run(
            ["Rscript", "-e", _KNIT, source, "page.md", f"figures/{page.stem}-"],
            cwd=scratch,
            check=True,
        )
        shutil.copytree(Path(scratch, "figures"), page.parent / "figures", dirs_exist_ok=True)
        text = Path(scratch, "page.md").read_text("utf-8")
    # The front matter is for R's own build, and the session's details describe one machine.
    body = text.split("---\n", 2)[2].split("\n# Session information")[0]
    body = _tidy(body.replace("\n# ", "\n## "))
    page.write_text(f"# {IN_R[source.stem]}\n\n{body}", "utf-8")


def _tidy(text: str) -> str:
    return re.sub(r"\n{3,}", "\n\n", re.sub(r" +\n", "\n", text)).strip() + "\n"


if __name__ == "__main__":
    for vignette in (one for one in SOURCES if one.stem in sys.argv[2:] or not sys.argv[2:]):
        print(render(vignette, Path(sys.argv[1]) if sys.argv[1:] else HERE))
