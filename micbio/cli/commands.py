"""The commands."""

from __future__ import annotations

import atexit
import gc
import warnings
from pathlib import Path
from typing import Any

import click

import micbio
from micbio.cli import flags
from micbio.cli.outputs import check_replaceable, results_folder
from micbio.cli.running import analyse, check_inputs_survive, library_arguments
from micbio.errors import InputError, InputWarning
from micbio.runtime.compiling import postpone_for_one_job
from micbio.runtime.files import check_writable, staged, staged_file


class _BadInput(click.ClickException):
    exit_code = 2


class _Commands(click.Group):
    """Shows warnings and input errors as plain lines on standard error."""

    def __call__(self, *arguments: Any, **settings: Any) -> Any:
        # Most objects of a short run are its imports, which the collector would go over and over.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
        return super().__call__(*arguments, **settings)

    def invoke(self, ctx: click.Context) -> Any:
        postpone_for_one_job()
        with warnings.catch_warnings():
            warnings.simplefilter("always", InputWarning)
            warnings.showwarning = lambda message, *_, **__: click.echo(
                f"Warning: {message}", err=True
            )
            try:
                return super().invoke(ctx)
            except InputError as error:
                raise _BadInput(str(error)) from error
            except MemoryError as error:
                raise _BadInput(
                    f"Out of memory. Try fewer responses at a time, or a lower alpha. {error}"
                ) from error


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(micbio.__version__, prog_name="micbio")
def main() -> None:
    """Find which markers and transcripts act on which traits, sharing evidence across traits.

    \b
    Try it on simulated data:  micbio demo --out demo
    Then on your own:          micbio select markers.tsv traits.tsv --out results
    """


@main.command()
@flags.analysis("select")
def select(out: str, scheduler: str | None, **given: Any) -> None:
    """Choose a sparse model of all responses at once.

    FEATURES and RESPONSES are tables (text, xlsx, Parquet; either way round), PLINK, VCF, HapMap,
    h5ad, R data and more. With AnnData features, RESPONSES may name obs columns (a,b,c) or an obsm
    entry; a cross, or a PLINK set with a trait, needs none. DIR gets the tables, result.h5ad and
    report.html.
    """
    analyse(micbio.select, out, scheduler, given)


@main.command()
@flags.analysis("scan")
def scan(out: str, scheduler: str | None, **given: Any) -> None:
    """Test every pair of a feature and a response.

    By default --alpha is the false-discovery rate of the reported pairs, one for each locus and
    response. The inputs and outputs are those of `micbio select`.
    """
    # Both engines give the same values, and starting R would take longer than a small scan.
    given["engine"] = "builtin" if given["engine"] == "auto" else given["engine"]
    analyse(micbio.scan, out, scheduler, given)


@main.command()
@flags.analysis("mediate", ("features", "mediators"))
def mediate(out: str, scheduler: str | None, **given: Any) -> None:
    """Find the transcripts or proteins that carry each locus's effect.

    FEATURES are the markers. MEDIATORS is a table, or the name of an obsm entry or a modality of
    FEATURES. DIR gets what `micbio scan` writes, and chains.tsv.
    """
    analyse(micbio.mediate, out, scheduler, given)


@main.command("check-samples")
@click.argument("features")
@click.argument("responses", required=False)
@click.option("--out", "-o", metavar="FILE", help="The table of all samples, .tsv or .csv.")
@flags.declared("check_samples", covariates=False)
def check_samples(out: str | None, **given: Any) -> None:
    """Find samples whose expression does not fit their genotypes, duplicates, and wrong sexes."""
    from micbio.results.export import write_table

    if out:
        check_inputs_survive(given, [Path(out)])
        check_replaceable(Path(out))
    found = micbio.check_samples(**library_arguments(given))
    if out:
        with staged_file(out) as scratch:
            write_table(found, scratch)
    click.echo(
        ", ".join(f"{count:,} {name}" for name, count in found["status"].value_counts().items())
    )
    if len(wrong := found[~found["status"].isin(["ok", "cannot tell"])]):
        click.echo(wrong.to_string(index=False, na_rep="", float_format="%.1f"))


@main.command()
@click.argument("features", metavar="CROSS")
@click.option("--out", "-o", required=True, metavar="FILE", help="The h5ad file to write.")
def founders(features: str, out: str) -> None:
    """Write a cross's founder probabilities, to look at or to use as FEATURES."""
    from micbio.results.h5ad import write_anndata

    if Path(out).exists():
        raise InputError(f"{out} exists. Move it, or choose another --out.")
    adata = micbio.founder_probabilities(features)
    with staged_file(out) as scratch:
        write_anndata(scratch, adata)
    click.echo(f"Wrote {adata.n_vars:,} columns for {adata.n_obs:,} samples: {out}")


@main.command()
@click.argument("result")
@click.argument("features")
@click.option(
    "--out", "-o", required=True, metavar="FILE", help="The table of predictions, .tsv or .csv."
)
@flags.declared("predict")
def predict(out: str, **given: Any) -> None:
    """Predict the responses of new samples from a saved selection."""
    from micbio.results.export import write_table

    check_inputs_survive(given, [Path(out)])
    check_replaceable(Path(out))
    path = given.pop("result")
    fit = micbio.load(path)
    if not isinstance(fit, micbio.Selection):
        raise InputError(
            f"{path} is a scan, which has no model to predict with. Run `micbio select`."
        )
    predictions = fit.predict(**library_arguments(given))
    with staged_file(out) as scratch:
        write_table(predictions.reset_index(names="sample", allow_duplicates=True), scratch)
    click.echo(
        f"Predicted {predictions.shape[1]:,} responses for {len(predictions):,} samples: {out}"
    )


@main.command("same-cause")
@click.argument("result")
@click.argument("a")
@click.argument("b")
@click.option("--out", "-o", metavar="FILE", help="Also write the table, as .tsv or .csv.")
def same_cause(result: str, a: str, b: str, out: str | None) -> None:
    """Say whether the nearby loci of responses A and B are one cause, from a saved result."""
    from micbio.results.export import write_table

    if out:
        check_inputs_survive({"result": result}, [Path(out)])
        check_replaceable(Path(out))
    table = micbio.load(result).same_cause(a, b)
    if out:
        with staged_file(out) as scratch:
            write_table(table, scratch)
    none = f"{a} and {b} have no loci near each other."
    click.echo(table.to_string(index=False, float_format="%.3f") if len(table) else none)


@main.command()
@click.option(
    "--out",
    "-o",
    default="demo",
    metavar="DIR",
    show_default=True,
    help="The folder for the results.",
)
@click.option(
    "--random-state",
    "--seed",
    type=click.IntRange(0),
    default=0,
    metavar="N",
    help="The seed of the simulation.",
)
def demo(out: str, random_state: int) -> None:
    """Simulate a yeast cross, analyse it, and score the result against the planted truth."""
    from micbio.results.export import write_table

    check_writable(out)
    cross = micbio.simulate.yeast_cross(n_test=1000, random_state=random_state)
    click.echo(f"{cross}. This yeast cross is simulated, not real.\n")
    fit = micbio.select(cross.features, cross.responses, progress=True)
    with results_folder(out) as write, staged(out) as folder:
        write(fit, "micbio demo on a simulated yeast cross")
        write_table(cross.features.astype(int).reset_index(), folder / "simulated_markers.tsv")
        write_table(cross.responses.reset_index(), folder / "simulated_traits.tsv")
        write_table(cross.truth, folder / "simulated_truth.tsv")
    precision, recall = micbio.metrics.precision_recall(fit, cross, features=cross.features)
    explained, possible = (
        micbio.metrics.r2(cross.test_responses, predicted).mean()
        for predicted in (fit.predict(cross.test_features), cross.test_features @ cross.beta)
    )
    click.echo(f"{fit.summary()}\n")
    click.echo(
        f"Against the planted truth: precision {precision:.2f}, recall {recall:.2f} (a linked "
        "marker counts)."
    )
    click.echo(
        f"On 1,000 new strains: R2 {explained:.2f}, where the true model gives {possible:.2f}."
    )
    click.echo(f"Open {Path(out, 'report.html')}")


@main.command()
@click.argument(
    "experiments", nargs=-1, type=click.Choice(("prediction", "testing", "yeast", "real"))
)
@click.option(
    "--instances",
    type=click.IntRange(1),
    default=25,
    show_default=True,
    help="Simulated data sets in each scenario.",
)
def reproduce(experiments: tuple[str, ...], instances: int) -> None:
    """Run the thesis's experiments, and print its figures beside micbio's.

    By default all four, which takes some minutes. `yeast` and `real` download two public crosses,
    or read them from the folder in MICBIO_DATA.
    """
    from micbio import thesis

    for name in experiments or thesis.EXPERIMENTS:
        table = thesis.real_data() if name == "real" else thesis.SIMULATIONS[name](instances)
        click.echo(f"{thesis.EXPERIMENTS[name]}\n\n{thesis.side_by_side(table).to_string()}\n")
