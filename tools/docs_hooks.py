"""For MkDocs: bring the vignettes and the table of options into the site."""

import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File

from micbio.options import options_of

ROOT = Path(__file__).parent.parent


def on_files(files: Any, config: Any) -> Any:
    for path in sorted([*ROOT.glob("vignettes/*.md"), *ROOT.glob("vignettes/figures/*.png")]):
        name = path.relative_to(ROOT).as_posix()
        files.append(File(name, str(ROOT), config.site_dir, config.use_directory_urls))
    return files


def _options() -> str:
    rows = ["| Option | For | Default | Meaning |", "| --- | --- | --- | --- |"]
    select, scan = options_of("select"), options_of("scan")
    for option in [*select, *(one for one in scan if one not in select)]:
        takers = ", ".join(["`select`"] * (option in select) + ["`scan`"] * (option in scan))
        rows.append(f"| `{option.name}` | {takers} | `{option.default!r}` | {option.help} |")
    return "\n".join(rows)


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Links are written to work in the repository, and the options are declared in the code."""
    markdown = re.sub(r"(?s)The site shows their table.*<!-- options -->", _options(), markdown)
    return markdown.replace("](../vignettes/", "](vignettes/").replace("](../docs/", "](../")
