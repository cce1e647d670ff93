import io
from functools import partial
from itertools import combinations

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text

import micbio
from micbio import pl
from micbio.core.infer import profile
from tests.support import data_file

PLOTS = [pl.effects, pl.genome, pl.eqtl_map, pl.locus, pl.description_length]


def draw(plot, *arguments):
    ax = Figure((9, 6), layout="constrained").subplots()
    assert plot(*arguments, ax=ax) is ax
    ax.figure.savefig(io.BytesIO())
    return ax


@pytest.fixture(scope="module")
def placed(cross):
    """A fit with positions on both sides, and names that are long or look like TeX."""
    x, y = cross.features.add_suffix(r" $\bad{$" + "x" * 80), cross.responses.add_prefix("$^$")
    positions = [cross.positions.set_axis(x.columns), cross.positions[::15].set_axis(y.columns)]
    return micbio.select(x, y, positions=positions)


@pytest.mark.filterwarnings("error:constrained_layout")
@pytest.mark.parametrize("plot", PLOTS)
def test_odd_names_leave_room_for_the_picture(placed, plot):
    assert draw(plot, placed).get_position().width > 0.5


@pytest.mark.parametrize("plot", PLOTS)
def test_no_hits_says_so(cross, plot):
    empty = micbio.select(cross.features, cross.responses, coefficient_bits=500)
    assert draw(plot, empty).texts[0].get_text().startswith("No")


def test_what_is_drawn_is_the_result(placed):
    pairs = placed.pairs
    np.testing.assert_allclose(
        draw(pl.effects, placed).collections[1].get_array(),
        (pairs["beta"] / pairs["se"]).clip(-12, 12),
    )
    x, bits = np.asarray(draw(pl.genome, placed).collections[-1].get_offsets()).T
    np.testing.assert_allclose(bits, placed.features["bits_saved"])
    along = placed.features.astype({"chrom": int}).sort_values(["chrom", "pos"]).index
    assert list(np.argsort(x)) == list(along)
    assert (pl.table("eqtl_map", placed)["mark"] == "point").sum() == len(pairs)


def test_the_locus_picture_has_the_lod_and_the_linkage_of_a_plain_regression():
    cross = micbio.simulate.yeast_cross(random_state=0)
    fit = micbio.select(cross.features, cross.responses, positions=cross.positions)
    feature = fit.features["feature"][fit.features["set_size"].idxmax()]
    members = pl.table("locus", fit, feature).dropna(subset="member")
    assert len(members) > 1
    r = cross.features[members["member"]].corrwith(cross.features[feature])
    np.testing.assert_allclose(members["linkage"], r**2, atol=0.01)
    pair = fit.pairs[fit.pairs["feature"] == feature].nlargest(1, "bits").iloc[0]
    curve = fit.profile(pair["response"]).set_index("feature")["lod"]
    assert curve[feature] == pytest.approx(pair["lod"], rel=1e-3)
    assert members.set_index("member")["y"][feature] == curve[feature]


def test_the_locus_picture_gives_a_height_to_members_that_the_curve_skips(monkeypatch):
    cross = micbio.simulate.yeast_cross(random_state=0)
    select = partial(micbio.select, cross.features, cross.responses, positions=cross.positions)
    whole = select()
    monkeypatch.setattr(profile, "_MOST_FEATURES", 20)
    thinned, feature = select(), whole.features["feature"][whole.features["set_size"].idxmax()]
    assert len(thinned.profile(whole.pairs["response"][0])) < 100
    exact, drawn = (
        pl.table("locus", one, feature).dropna(subset="member")["y"] for one in (whole, thinned)
    )
    np.testing.assert_allclose(drawn, exact, rtol=0.5)


def test_curves_overlay_and_cut_to_a_chromosome(placed):
    names = list(placed.responses["response"][:2])
    marks = pl.table("manhattan", placed, names, chrom=2)
    assert set(marks["response"]) == set(names)
    assert set(marks["chrom"]) == {"2"}
    with pytest.raises(micbio.InputError, match="no chromosome 99"):
        pl.manhattan(placed, chrom=99)


def test_trait_by_genotype_marks_the_group_means(cross):
    x, y = cross.features.iloc[:, 7], cross.responses.iloc[:, 2]
    ax = draw(pl.trait_by_genotype, cross.features, cross.responses[::-1], x.name, y.name)
    np.testing.assert_allclose(ax.lines[0].get_ydata(), y.groupby(x).mean())


@pytest.mark.parametrize("name", ["genome", "manhattan", "locus", "eqtl_map"])
@pytest.mark.parametrize("inches", [4, 9])
def test_labels_never_collide(name, inches, real_hotspots):
    figure = Figure((inches, 4), layout="constrained")
    getattr(pl, name)(real_hotspots, ax=figure.subplots())
    FigureCanvasAgg(figure).draw()
    texts = [text for axes in figure.axes for one in (axes, *axes.child_axes) for text in one.texts]
    boxes = [Text.get_window_extent(text) for text in texts if text.get_visible()]
    assert boxes
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))


@pytest.fixture(scope="module")
def real_hotspots():
    """An AnnData that `tl` wrote to."""
    data_file("yeast.rda")
    adata = micbio.datasets.yeast_eqtl()
    adata.obsm["expression"] = micbio.pp.most_variable(adata.obsm["expression"], 400)
    micbio.tl.select(adata, "expression")
    return adata


def test_reported_pairs_are_marked_on_the_curve(cross):
    fit = micbio.select(cross.features, cross.responses, positions=cross.positions)
    ax = draw(pl.manhattan, fit, fit.pairs["response"].mode()[0])
    dots = [one.get_offsets() for one in ax.collections[1:-1]]  # where no curve is smooth
    curve = np.vstack([*(line.get_xydata() for line in ax.lines), *dots])
    marks = ax.collections[-1].get_offsets()
    assert len(marks) > 1
    assert all(np.isclose(curve, mark).all(axis=1).any() for mark in marks)
