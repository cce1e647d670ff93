"""For MkDocs: bring the vignettes, which lie beside docs/, into the site."""

from pathlib import Path
from typing import Any

from mkdocs.structure.files import File

ROOT = Path(__file__).parent.parent


def on_files(files: Any, config: Any) -> Any:
    for path in sorted([*ROOT.glob("vignettes/*.md"), *ROOT.glob("vignettes/figures/*.png")]):
        name = path.relative_to(ROOT).as_posix()
        files.append(File(name, str(ROOT), config.site_dir, config.use_directory_urls))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Links are written to work in the repository."""
    return markdown.replace("](../vignettes/", "](vignettes/").replace("](../docs/", "](../")
