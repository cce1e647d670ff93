"""Run benchmarks, print their tables, and on request put them in the docs."""

from __future__ import annotations

import re
import warnings
from pathlib import Path

import click

import micbio
from benchmarks import (
    accuracy,
    crosses,
    curves,
    expression,
    founders,
    interactions,
    invariance,
    kinds,
    loci,
    many_samples,
    mixed,
    panels,
    peers,
    scale,
    speed,
    together,
    transcripts,
)
from benchmarks.tables import markdown
from micbio.core import kernels

BENCHMARKS = {
    "speed": speed.speed,
    "real-sizes": speed.real_sizes,
    "command-line": scale.command_line,
    "scaling": speed.scaling,
    "r-calls": speed.r_calls,
    "large": scale.large,
    "memory": scale.memory,
    "selection": accuracy.selection,
    "false-discoveries": accuracy.false_discoveries,
    "together": together.together,
    "calibration": together.calibration,
    "two-causes": together.two_causes,
    "real-traits": together.real_traits,
    "shapes": kinds.shapes,
    "survival": kinds.survival,
    "strata": kinds.strata,
    "curves": curves.curves,
    "real-curves": curves.real_curves,
    "invariance": invariance.invariance,
    "shuffles": accuracy.shuffles,
    "credible-sets": peers.credible_sets,
    "missing-calls": peers.missing_calls,
    "prediction": peers.prediction,
    "peers": peers.peers,
    "rivals": accuracy.rivals,
    "panels": panels.panels,
    "panel-prediction": panels.panel_prediction,
    "published-qtl": panels.published_qtl,
    "null-runs": panels.null_runs,
    "gemma": mixed.gemma,
    "many-samples": many_samples.many_samples,
    "cores": many_samples.workers,
    "yeast-cis": expression.yeast_cis,
    "human-cis": expression.human_cis,
    "correlated-traits": expression.correlated_traits,
    "intervals": loci.intervals,
    "known-genes": loci.known_genes,
    "dominance": crosses.dominance,
    "real-crosses": crosses.real_crosses,
    "confounding": transcripts.confounding,
    "mediation": transcripts.mediation,
    "mixups": transcripts.mixups,
    "liver-prediction": transcripts.liver_prediction,
    "probabilities": founders.probabilities,
    "eight-way": founders.eight_ways,
    "magic": founders.magic,
    "real-founders": founders.real_founders,
    "epistasis": interactions.epistasis,
    "interaction-search": interactions.interaction_search,
    "environments": interactions.environments,
}
DOCS = Path(__file__).parent.parent / "docs"


def put_in_docs(name: str, table: str) -> None:
    """Replace what stands between `<!-- name -->` and `<!-- end -->`."""
    place = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    for page in DOCS.glob("*.md"):
        text, count = place.subn(
            lambda found: f"{found[1]}\n{table}\n\n{found[2]}", page.read_text("utf-8")
        )
        if count:
            page.write_text(text, "utf-8")


@click.command()
@click.argument("names", nargs=-1, type=click.Choice(tuple(BENCHMARKS)))
@click.option("--update-docs", is_flag=True, help="Write each table into its page of docs/.")
def main(names: tuple[str, ...], update_docs: bool) -> None:
    """Run the named benchmarks, or all. Leave the machine otherwise idle."""
    kernels.patience.over = True
    warnings.simplefilter("ignore", micbio.InputWarning)
    for name in names or BENCHMARKS:
        table = markdown(BENCHMARKS[name]())
        click.echo(f"## {name}\n\n{table}\n")
        if update_docs:
            put_in_docs(name, table)


if __name__ == "__main__":
    main()
