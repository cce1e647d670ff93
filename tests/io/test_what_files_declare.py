"""Sex, direction, alleles, types and units are believed, and survive every format."""

import subprocess
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed

import micbio
from benchmarks import founders
from micbio import InputError, InputWarning
from tests.support import need_r_package, pair_set, rscript, run_tool

IDS = [f"s{i}" for i in range(240)]
NAMES = [f"m{j}" for j in range(40)]
CHROM = ["1"] * 20 + ["X"] * 20


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, text):
    Path(name).write_text(text)
    return name


@pytest.fixture
def people():
    """Simulated calls with gaps. Sex, m3 and m25 (on X) act on the trait."""
    rng, male = np.random.default_rng(0), np.arange(240) % 2 == 0
    x = rng.binomial(2, 0.4, (240, 40)).astype(float)
    x[male, 20:] = 2 * rng.binomial(1, 0.4, (120, 20))
    y = 3 * male + x[:, 3] + 0.7 * x[:, 25] + rng.normal(size=240)
    x[rng.random(x.shape) < 0.02] = np.nan
    return pd.DataFrame(x, IDS, NAMES), pd.Series(y, IDS, name="y"), male


def test_one_data_set_gives_one_answer_in_every_format_that_knows_sex(people):
    x, y, male = people
    places = {"chromosome": CHROM, "bp_position": 3_000_000 + 10_000 * np.arange(40)}
    alleles = {"allele_1": ["G"] * 40, "allele_2": ["A"] * 40}
    to_bed("g.bed", x.to_numpy(), {"iid": IDS, "sid": NAMES, "sex": 2 - male, **places, **alleles})
    for how in ("--make-pgen", "--export vcf", "--export bcf", "--export bgen-1.2 ref-first"):
        run_tool("plink2", "--bfile", "g", *how.split(), "--out", "p")
    micbio.io.read("g.bed").write_h5ad("bed.h5ad")
    micbio.io.read("p.vcf").write_h5ad("vcf.h5ad")
    first, *others = (
        micbio.select(name, y)
        for name in ("g.bed", "p.pgen", "p.vcf", "p.bcf", "p.bgen", "bed.h5ad", "vcf.h5ad")
    )
    assert pair_set(first) == {("m3", "y"), ("m25", "y")}
    filled = x.fillna(x.mean())
    design = np.column_stack([np.ones(240), male, filled["m3"], filled["m25"]])
    np.testing.assert_allclose(first.pairs["beta"], np.linalg.lstsq(design, y)[0][2:], rtol=0.01)
    columns = ["feature", "allele", "beta", "lod"]
    for other in others:
        pd.testing.assert_frame_equal(other.pairs[columns], first.pairs[columns], rtol=1e-3)
    assert np.corrcoef(first.predict("p.vcf")["y"], y)[0, 1] > 0.8
    assert first.predict(x)["y"].mean() == pytest.approx(y.mean(), abs=0.05)


def test_a_cross_keeps_its_alleles_directions_and_x_in_every_form():
    need_r_package()
    printed = rscript(
        """library(qtl); set.seed(1)
        cross <- sim.cross(sim.map(c(60, 60), 5, eq.spacing = TRUE), n.ind = 240, type = "f2")
        cross$pheno <- data.frame(id = paste0("s", 1:240), sex = 0:1, pgm = rep(0:1, each = 120))
        cross$pheno$y <- rnorm(240) + 3 * cross$pheno$sex + pull.geno(cross)[, "D1M2"]
        x <- pull.geno(cross)[, "DXM3"]
        reverse <- cross$pheno$sex == 0 & cross$pheno$pgm == 1
        copies <- ifelse(cross$pheno$sex == 1, 2 * x - 2, ifelse(reverse, 3 - x, x - 1))
        cross$pheno$y <- cross$pheno$y + copies
        attr(cross, "alleles") <- c("S", "B")
        write.cross(cross, "csv", "cross")
        names(cross$geno)[2] <- "20"
        saveRDS(cross, "cross.rds")
        write.csv(data.frame(copies), "copies.csv")
        cat(micbio::micPairs(micbio::micScan(cross))$beta)""",
        ".",
    )
    micbio.founder_probabilities("cross.rds").write_h5ad("cross.h5ad")
    for name in ("cross.csv", "cross.rds", "cross.h5ad"):
        assert list(micbio.io.read(name).to_df()["DXM3"].pipe(lambda x: x - x.min())) == list(
            pd.read_csv("copies.csv")["copies"]
        )
        pairs = micbio.scan(name).pairs
        assert set(pairs["feature"]) == {"D1M2", "DXM3"} and set(pairs["allele"]) == {"B"}
        np.testing.assert_allclose(pairs["beta"], np.array(printed.split()[-2:], float), rtol=1e-5)
        np.testing.assert_allclose(pairs["beta"], 1, atol=0.25)


def test_a_male_is_not_heterozygous_on_x():
    rows = ["y,sex,a,x", ",,1,X", ",,0,0", "1,m,A,A", "2,m,H,H", "3,m,B,B", "4,f,H,H", "5,f,A,A"]
    with pytest.warns(InputWarning, match="impossible"):
        calls = micbio.io.read(write("c.csv", "\n".join(rows))).to_df()["x"]
    np.testing.assert_array_equal(calls, [0, np.nan, 2, 1, 0])


def test_founders_that_count_the_other_allele_are_noticed(tmp_path):
    control = founders.eight_way(tmp_path, 0, n=100, markers=20)[0]
    assert micbio.founder_probabilities(control).n_obs == 100
    (name,) = tmp_path.glob("founder*")
    table = pd.read_csv(name, index_col=0, dtype=str)
    first, second = np.unique(table)
    table.replace({first: second, second: first}).to_csv(name)
    with pytest.raises(InputError, match="count different alleles"):
        micbio.founder_probabilities(control)


def letters(x, a="A", b="G", mark=""):
    words = {0: a + mark + a, 1: a + mark + b, 2: b + mark + b}
    return x.map(words.get)


def long_report(x):
    rows = letters(x, mark=",").fillna("-,-").stack().rename_axis(["Sample ID", "SNP Name"])
    body = "".join(f"{marker},{sample},{call}\n" for (sample, marker), call in rows.items())
    return "[Header]\nNum SNPs,40\n[Data]\nSNP Name,Sample ID,Allele1 - Top,Allele2 - Top\n" + body


def with_places(x):
    described = pd.DataFrame({"chr": "2L", "pos": 9000 * np.arange(40), "id": NAMES, "ref": "A"})
    return described.assign(alt="G", qual=999).join(x.T.reset_index(drop=True)).to_csv(index=False)


FORMS = {
    "colons": lambda x: letters(x, mark=":").fillna("Uncallable").to_csv(),
    "spaces": lambda x: letters(x, mark=" ").fillna("No Call").to_csv(),
    "one letter": lambda x: letters(x, mark="/").replace({"A/A": "A", "G/G": "G"}).to_csv(),
    "two digits": lambda x: letters(x, "1", "3").fillna("0").to_csv(),
    "3 is missing": lambda x: x.fillna(3).to_csv(),
    "0 is missing": lambda x: (x + 1).fillna(0).to_csv(),
    "two alleles in each row": long_report,
    "a call in each row": lambda x: (
        letters(x).stack().rename_axis(["line", "marker"]).rename("call").to_csv()
    ),
    "places first": with_places,
    "long preamble": lambda x: "#%option=some words, and more\n" * 300 + x.T.to_csv(sep="\t"),
    "text beside the samples": lambda x: (
        x.T.assign(note=[f"near gene {j}" for j in range(40)]).rename_axis("marker").to_csv()
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_calls_in_any_spelling_and_layout(form, people):
    x, y, male = people
    y = y - 3 * male
    expected, found = (micbio.scan(one, y).pairs for one in (x, write("g.txt", FORMS[form](x))))
    assert list(found["feature"]) == list(expected["feature"]) != []
    np.testing.assert_allclose(found["beta"], expected["beta"], rtol=1e-6)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_signs_beside_accents_keep_their_meaning(encoding):
    Path("y.csv").write_text("id,höhe,µg\na,\N{MINUS SIGN}1.5,2\nb,3,4\n", encoding)
    assert micbio.io.read("y.csv").to_df()["höhe"].tolist() == [-1.5, 3]


def test_a_triploid_keeps_its_three():
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.binomial(3, rng.uniform(0.2, 0.8, 40), (240, 40)), IDS, NAMES)
    x.to_csv("g.csv")
    np.testing.assert_array_equal(micbio.io.read("g.csv").X, x)


def test_maps_and_groups_are_read_as_other_tables_are(people):
    x, y, _ = people
    x = x.rename(columns=lambda name: f"1-{name}")
    places = pd.DataFrame({"marker": x.columns, "chr": "7", "pos": 2 * np.arange(40)})
    places.to_csv("map.csv", index=False)
    code = """map <- read.csv("map.csv"); map$marker <- make.names(map$marker)
        save(map, file = "map.rda")"""
    rscript(code, ".")
    for given in (places.sample(frac=1, random_state=0), "map.csv", "map.rda"):
        hits = micbio.scan(x, y, positions=given)
        assert hits.features["pos"][0] == 6 and " cM" in hits.summary()
    rows = "".join(f"g{j // 2},{name},\n" for j, name in enumerate(x))
    assert micbio.scan(x, y, groups=write("g.csv", "sep=,\ngene,snp,\n" + rows)).n_features == 20


def test_a_declared_class_is_not_a_slope_and_zero_is_a_value(people):
    x, y, _ = people
    clinic = np.arange(240) % 12
    table = pd.DataFrame({"ID_2": IDS, "clinic": clinic, "y": np.arange(240) % 3 + 0 * y}, IDS)
    body = table.to_csv(sep=" ", header=False)
    fit = micbio.select(x, write("p.sample", "ID_1 ID_2 clinic y\n0 0 D P\n" + body))
    assert fit.responses["n_samples"][0] == 240
    table["y"] = y
    body = table.to_csv(sep=" ", header=False)
    fit = micbio.select(x, write("p.sample", "ID_1 ID_2 clinic y\n0 0 D P\n" + body), "clinic")
    assert len(fit.covariate_coefficients) == 11


def test_family_and_id_without_a_header(people):
    x, y, male = people
    ids = [str(5000 + i) for i in range(240)]
    order = np.random.default_rng(0).permutation(240)
    write("y.phen", "".join(f"0 {ids[i]} {y.iloc[i]}\n" for i in order))
    write("z.covar", "".join(f"{ids[i]} {ids[i]} {'FM'[int(male[i])]}\n" for i in order))
    hits = micbio.scan(x.set_axis(ids), "y.phen", "z.covar")
    expected = micbio.scan(x, y, pd.Series(male, IDS))
    assert hits.n_samples == 240
    np.testing.assert_allclose(hits.pairs["beta"], expected.pairs["beta"])


@pytest.mark.parametrize("fault", ["word", "replicates", "codes", "cells"])
def test_the_advice_in_an_error_works(fault, people):
    x, y, _ = people
    command, rng = ["micbio", "scan", "x.csv", "y.csv", "--out", "out"], np.random.default_rng(0)
    if fault == "word":
        y = y.astype(object).mask(y > 5, "x")
    elif fault == "replicates":
        y, command = pd.concat([y, y[:9]]), ["micbio", "check-samples", "x.csv", "y.csv"]
    elif fault == "codes":
        x = pd.DataFrame(np.tile(np.repeat([0, 1, 2, 3], [30, 90, 90, 30]), (10, 1)).T, IDS)
        x = x.apply(rng.permutation).add_prefix("m")
    else:
        y = pd.concat([y.to_frame().assign(cell=one) for one in "ab"])
        y["y"] += rng.normal(size=480)
        command += ["--replicates", "mean", "--covariates", "cell"]
    x.to_csv("x.csv")
    y.to_csv("y.csv")
    wrong = ["--interact-with", "cell"] * (fault == "cells")
    refused = subprocess.run(command + wrong, capture_output=True, text=True, check=False)
    assert refused.returncode == 2
    advice = "--" + refused.stderr.rpartition("(--")[2].partition(")")[0]
    run_tool(*command, *advice.split())


def test_anndata_brings_its_sexes(people):
    x, y, male = people
    var = pd.DataFrame({"chrom": CHROM, "pos": 10_000 * np.arange(40)}, NAMES)
    obs = pd.DataFrame({"Sex": np.where(male, "Male", "Female"), "y": y}, IDS)
    hits = micbio.scan(anndata.AnnData(x, obs, var), "y")
    assert pair_set(hits) == {("m3", "y"), ("m25", "y")}
    assert "sex" in set(hits.notes["name"])
