import numpy as np
import pandas as pd
import pytest

import micbio
from micbio.io.genome.chromosomes import chromosome_keys


def test_spellings_of_a_chromosome_agree():
    assert list(chromosome_keys(["chr1", "01", "Chr10", "chrX", "chrM", "MT"])) == [
        "1",
        "1",
        "10",
        "X",
        "MT",
        "MT",
    ]
    assert list(chromosome_keys(["chrIV", "chrX", "4"])) == ["4", "10", "4"]


def test_pairs_are_marked_cis_or_trans(tmp_path, cross, fit):
    lead = fit.features.iloc[0]
    acted_on = fit.pairs["response"][:4].tolist()
    chrom, pos = f"chr{lead['chrom']}", int(lead["pos"])
    genes = pd.DataFrame(
        {
            "chr": [chrom, chrom, "chr99"],
            "left": [pos + 1000, pos + 1001, pos],
            "right": pos + 5000,
        },
        pd.Index(acted_on[:3], name="geneid"),
    )
    genes.to_csv(tmp_path / "genes.txt", sep="\t")
    cross.positions.to_csv(tmp_path / "snps.txt", sep=" ", header=False)
    result = micbio.select(
        cross.features,
        cross.responses,
        positions=[tmp_path / "snps.txt", tmp_path / "genes.txt"],
        cis_window=1000,
    )
    assert result.pairs["cis_trans"][:4].fillna("unknown").tolist() == [
        "cis",
        "trans",
        "trans",
        "unknown",
    ]
    assert result.features["set_start"][0] <= pos <= result.features["set_end"][0]


def test_phenotype_bed_counts_from_zero(tmp_path, cross, fit):
    bed = cross.responses.T.reset_index(names="gene_id")
    for at, (name, value) in enumerate({"#chr": "chr2", "start": 99, "end": 100}.items()):
        bed.insert(at, name, value)
    bed.to_csv(tmp_path / "genes.bed.gz", sep="\t", index=False)
    result = micbio.select(cross.features, tmp_path / "genes.bed.gz")
    np.testing.assert_allclose(result.pairs["beta"], fit.pairs["beta"])
    assert set(result.responses["pos"]) == set(result.responses["end"]) == {100}


def test_positions_that_match_nothing_are_an_error(cross):
    with pytest.raises(micbio.InputError, match="No name in the positions"):
        micbio.select(
            cross.features, cross.responses, positions=cross.positions.rename(index=str.upper)
        )
