"""No option is silently unused: with each format, it changes the result or is refused."""

import anndata
import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed

import micbio
from micbio import InputError
from micbio.options import options_of

RNG = np.random.default_rng(0)
IDS = pd.Index([f"s{at}" for at in range(150)], name="id")
X = pd.DataFrame(RNG.binomial(2, 0.5, (150, 60)).astype(float), IDS).add_prefix("m")
Y = pd.DataFrame(RNG.normal(size=(150, 4)) + RNG.normal(size=(150, 1)), IDS, list("abcd"))
Y += np.column_stack([3 * (X["m1"] == 1), (X["m2"] + 1) * (X["m9"] + 1), 2 * X["m3"], X["m3"]])
Z = pd.DataFrame({"dose": RNG.integers(4, size=150)}, IDS)
PLACES = pd.DataFrame({"chrom": "1", "pos": np.arange(64) * 1000 + 1}, [*X, *Y])
CHANGES = {
    "alpha": 1e-30,
    "background": "features",
    "categorical": "dose",
    "cis_window": 5,
    "code": "full",
    "coefficient_bits": 60,
    "dominance": "none",
    "environment": "nowhere",
    "genes": PLACES.iloc[:5],
    "groups": {"m1": "both", "m2": "both"},
    "hidden_factors": 0,
    "id_column": "nowhere",
    "interact_with": "dose",
    "interactions": "none",
    "kinship": "markers",
    "layer": "nowhere",
    "map_unit": "kb",
    "method": "bh",
    "missing_codes": [2],
    "permutations": 1,
    "positions": PLACES.assign(chrom="2"),
    "traits": "a",
    "family": {"a": "binomial"},
    "event": {"a": "nowhere"},
    "offset": "b",
    "time": {"a": 1, "b": 2, "c": 3},
    "weights": RNG.uniform(0.1, 3, 150),
}
# These are about how the work is done, or about a file's shape, and have tests of their own.
ELSEWHERE = {
    "block_size",
    "client",
    "engine",
    "n_jobs",
    "progress",
    "random_state",
    "replicates",
    "samples_in",
    "scale",
}


@pytest.fixture(scope="module", params=["frame", "anndata", "csv", "h5ad", "bed", "parquet"])
def given(request, tmp_path_factory):
    path, adata = tmp_path_factory.mktemp("x") / f"x.{request.param}", anndata.AnnData(X)
    writers = {
        "csv": X.to_csv,
        "h5ad": adata.write_h5ad,
        "parquet": X.to_parquet,
        "bed": lambda to: to_bed(to, X.to_numpy(), {"iid": IDS, "sid": X.columns}),
    }
    if request.param in writers:
        writers[request.param](path)
    features = {"frame": X, "anndata": adata}.get(request.param, path)
    return features, seen(micbio.scan(features, Y, Z, positions=PLACES))


def seen(result):
    tables = ("pairs", "features", "candidates", "interactions", "level_effects", "permutations")
    return [getattr(result, name).to_csv() for name in tables], result.choices


def test_every_option_is_listed():
    assert {one.name for one in options_of("scan")} == CHANGES.keys() | ELSEWHERE


@pytest.mark.parametrize("name", CHANGES)
def test_an_option_is_used_or_refused(given, name):
    features, usual = given
    try:
        changed = seen(micbio.scan(features, Y, Z, **{"positions": PLACES, name: CHANGES[name]}))
    except InputError as error:
        changed = str(error)
        assert name in changed
    assert changed != usual
