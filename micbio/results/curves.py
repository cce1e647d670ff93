"""From the tables of a curve's components to those of the curve."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from micbio.analysis.record import Run
from micbio.core import constants
from micbio.core.fit.loop import residuals_of
from micbio.core.infer.adjust import p_adjust
from micbio.core.numeric import EXACT, Floats, Ints, unit_rows
from micbio.problem.curves import Curves
from micbio.results.state import Columns, State, from_frame, joined, plain, to_frame
from micbio.results.tables import annotations_of

_CHI_SQUARE_PER_LOD = 2 * math.log(10)
_DRAWN_FEATURES, _DRAWN_POINTS = 1500, 120
_BY_PAIR = ("group_effects", "founder_effects", "founder_scans")
_BY_RESPONSE = ("interactions", "level_effects", "backgrounds", "programs")


class _Pair(NamedTuple):
    """One locus on one curve."""

    row: dict[str, Any]
    curve: pd.DataFrame
    difference: dict[str, Any]  # between the environments
    weights: pd.Series  # of each component, at the point of the largest effect


def as_curves(state: State, run: Run) -> State:
    curves, fits = run.work.problem.curves, run.stages[0].found.fits
    assert curves is not None and fits is not None
    tables, components = dict(state.tables), to_frame(state.tables["responses"])
    number = pd.Series(np.arange(len(components)), components["response"])
    name = pd.Series(np.array(curves.names, object)[curves.owner], components["response"])
    residuals = unit_rows(residuals_of(fits))
    correlation = residuals @ residuals.T + EXACT**0.5 * np.eye(len(residuals))
    variance = run.work.problem.responses.scale**2 / run.work.problem.responses.n
    pairs, founders = to_frame(tables["pairs"]), to_frame(tables["founder_effects"])
    groups = pairs.groupby([pairs["feature"], pairs["response"].map(name)], sort=False)
    each = [
        _one_pair(
            rows,
            number[rows["response"]].to_numpy(),
            curves,
            correlation,
            variance,
            components,
            founders,
        )
        for _, rows in groups
    ]
    peak = ["time", *["environment"] * bool(curves.environment)]
    merged = pd.DataFrame([one.row for one in each], columns=[*pairs, *peak])
    features = to_frame(tables["features"]).set_index("feature", drop=False)
    for side in {"interval_start", "interval_end"} & set(merged):
        merged[side] = merged["feature"].map(features[side])
    features["n_responses"] = merged.groupby("feature").size().reindex(features.index, fill_value=0)
    features["two_causes"] = features["two_causes"].where(features["n_responses"] > 1)
    arrays = state.arrays | {"curve_loadings": curves.loadings}
    tables["causes"], arrays["cause_nats"] = _causes(state, groups.ngroup().to_numpy())
    for key in _BY_PAIR:
        tables[key] = _at_peaks(to_frame(tables[key]), each, name)
    for key in _BY_RESPONSE:
        table = to_frame(tables[key]).assign(response=lambda rows: rows["response"].map(name))
        labels = [one for one in table if table[one].dtype.kind not in "biuf"]
        tables[key] = from_frame(table.drop_duplicates(labels))
    if curves.environment is not None and each:
        differences = pd.DataFrame([one.difference for one in each])
        merged["p_differ"] = differences["p_value"]
        tables["interactions"] = joined([tables["interactions"], _differing(differences, run)])
    points = curves.points.assign(response=np.array(curves.names, object)[curves.points["curve"]])
    tables |= {
        "pairs": from_frame(merged.astype(pairs.dtypes) if not each else merged),
        "features": from_frame(features),
        "components": tables["responses"],
        "responses": from_frame(_responses(components, curves, variance, merged)),
        "curve_points": from_frame(points.drop(columns="curve")),
    }
    if each:
        tables["effect_curves"] = from_frame(pd.concat(one.curve for one in each))
    _add_profiles(tables, arrays, run, curves)
    return State(state.info | {"n_responses": len(curves.names)}, tables, arrays)


def _one_pair(
    rows: pd.DataFrame,
    own: Ints,
    curves: Curves,
    correlation: Floats,
    variance: Floats,
    components: pd.DataFrame,
    founders: pd.DataFrame,
) -> _Pair:
    """The components' effects have the correlation of their residuals."""
    owner, row = curves.owner[own[0]], rows.loc[rows["lod"].idxmax()].to_dict()
    points = curves.points[curves.points["curve"] == owner]
    loadings, within = curves.loadings[np.ix_(own, points.index)], correlation[np.ix_(own, own)]
    beta, se, lod = (rows[key].to_numpy() for key in ("beta", "se", "lod"))
    labels = {"feature": row["feature"], "response": curves.names[owner]}
    places = points[["time", *["environment"] * bool(curves.environment)]].reset_index(drop=True)

    def along(effects: Floats, errors: Floats) -> pd.DataFrame:
        spread = np.sqrt((loadings * (within * np.outer(errors, errors) @ loadings)).sum(axis=0))
        return pd.DataFrame(labels | dict(places) | {"beta": effects @ loadings, "se": spread})

    lines = founders[
        (founders["feature"] == row["feature"]) & founders["response"].isin(rows["response"])
    ]
    if lines.empty:
        curve = over_time = along(beta, se)
        z, df = np.sign(beta) * np.sqrt(lod * _CHI_SQUARE_PER_LOD), 1
        if (dominance := rows["dominance"].to_numpy(dtype=float)).size and pd.notna(
            dominance
        ).all():
            curve["dominance"] = dominance @ loadings
    else:
        each = {
            founder: along(
                *one.set_index("response").loc[rows["response"], ["effect", "se"]].to_numpy().T
            )
            for founder, one in lines.groupby("founder", sort=False)
        }
        curve = pd.concat([one.assign(founder=founder) for founder, one in each.items()])
        over_time = along(beta, se).assign(
            beta=np.std([one["beta"] for one in each.values()], axis=0)
        )
        z, df = np.sqrt(lod * _CHI_SQUARE_PER_LOD), max(len(each) - 1, 2)

    def test(some: Any) -> tuple[float, float]:
        if df > 1:  # the scores have no sign, so the largest speaks, by Bonferroni's bound
            square = float(z[some].max() ** 2)
            return square, min(z[some].size * float(special.chdtrc(df, square)), 1.0)
        square = float(z[some] @ np.linalg.solve(within[np.ix_(some, some)], z[some]))
        return square, float(special.chdtrc(z[some].size, square))

    peak, (square, p) = int(over_time["beta"].abs().argmax()), test(np.ones(own.size, bool))
    row |= labels | {key: over_time[key][peak] for key in over_time if key not in labels}
    row |= {"lod": square / _CHI_SQUARE_PER_LOD, "bits": square / (2 * math.log(2)), "p_value": p}
    row["variance_explained"] = np.average(rows["variance_explained"], weights=variance[own])
    row["posterior_beta"] = (
        rows["posterior_beta"].to_numpy() @ loadings[:, peak] if df == 1 else np.nan
    )
    row["dominance_se"] = np.nan
    difference = labels | {"other": curves.environment, "p_value": np.nan, "beta": np.nan}
    if curves.contrast[own].any():
        difference["p_value"] = test(curves.contrast[own])[1]
        difference["beta"] = over_time.groupby("time")["beta"].agg(np.ptp).max()
    difference |= {key: row[key] for key in ("chrom", "pos") if key in row}
    weights = pd.Series(loadings[:, peak], components["response"].to_numpy()[own])
    return _Pair(row, curve.dropna(subset="time"), difference, weights)


def _differing(differences: pd.DataFrame, run: Run) -> Columns:
    table = differences.dropna(subset="p_value").sort_values("p_value", kind="stable")
    table = table.assign(
        se=np.nan, q_value=p_adjust(table["p_value"].to_numpy(), "bh", len(table)), removable=False
    )
    return from_frame(
        table[table["q_value"] <= run.settings.get("alpha", constants.INTERACTION_FDR)]
    )


def _at_peaks(table: pd.DataFrame, pairs: list[_Pair], name: pd.Series) -> Columns:
    """Effects by member or by founder, at the point where each pair's effect is largest."""
    if table.empty:
        return from_frame(table)
    weights = pd.concat({(one.row["feature"], at): one.weights for at, one in enumerate(pairs)})
    weight = (
        weights.droplevel(1)
        .loc[pd.MultiIndex.from_frame(table[["feature", "response"]])]
        .to_numpy()
    )
    table = table.assign(response=table["response"].map(name))
    summed = [key for key in ("beta", "effect", "se") if key in table]
    table[summed] = table[summed].mul(weight, axis=0)
    table["se"] = table.get("se", np.nan) ** 2
    keys = [key for key in ("feature", "response", "member", "founder", "pos") if key in table]
    how = {key: "sum" if key in summed else "first" for key in table if key not in keys}
    table = table.groupby(keys, sort=False, dropna=False).agg(how).reset_index()
    return from_frame(
        table.assign(se=table["se"] ** 0.5) if "se" in summed else table.drop(columns="se")
    )


def _causes(state: State, pair: Ints) -> tuple[Columns, Floats]:
    """A curve's log likelihood for the place of its cause is the sum of its components'."""
    causes, first = state.tables["causes"], np.unique(pair, return_index=True)[1]
    nats = np.zeros((first.size, state.arrays["cause_nats"].shape[1]), np.float32)
    np.add.at(nats, pair, state.arrays["cause_nats"][plain(causes["row"])])
    return {key: one.take(first) for key, one in causes.items()} | {
        "row": np.arange(first.size)
    }, nats


def _responses(
    components: pd.DataFrame, curves: Curves, variance: Floats, pairs: pd.DataFrame
) -> pd.DataFrame:
    """Shares of variance are the components', each weighted by its own variance."""
    table = components.groupby(curves.owner).first().reindex(range(len(curves.names)))
    for key in ("variance_explained", "heritability"):
        table[key] = np.bincount(curves.owner, components[key] * variance, len(table))
        table[key] /= np.maximum(np.bincount(curves.owner, variance, len(table)), 1e-300)
    count = np.bincount(curves.owner, minlength=len(table))
    found = pairs.groupby("response").size().reindex(curves.names, fill_value=0).to_numpy()
    error = table["heritability_se"].where(count == 1)
    return table.assign(
        response=curves.names, n_features=found, heritability_se=error, n_components=count
    )


def _add_profiles(
    tables: dict[str, Columns], arrays: dict[str, Any], run: Run, curves: Curves
) -> None:
    """A curve's LOD along the genome is its components' largest. That at each time is marginal."""
    owner = curves.owner[plain(tables["profile_responses"]["response"])]
    listed, first = np.unique(owner, return_index=True)
    arrays["profile"] = np.maximum.reduceat(arrays["profile"], first, axis=0)
    tables["profile_responses"] = {"response": listed}
    drawn = tables["profile_features"]
    problem, columns = run.work.problem, np.unique(plain(drawn["column"]))
    block = run.work.features.load(columns[:: 1 + columns.size // _DRAWN_FEATURES])
    points = np.flatnonzero(curves.points["time"].notna())
    points = points[:: 1 + points.size // (_DRAWN_POINTS * len(curves.names))]
    values = problem.responses.with_values(problem.values)
    rows = unit_rows(curves.loadings[:, points].T @ (values.rows * values.scale[:, None]))
    r2 = np.add.reduceat((rows @ block.orthonormal().T) ** 2, block.bounds[:-1], axis=1)
    arrays["time_profile"] = (-problem.n / 2 * np.log10(np.maximum(1 - r2, EXACT))).astype("f4")
    tables["time_profile_points"] = {"point": points}
    places = annotations_of(problem.features.annotations, ("chrom", "pos"), block.feature)
    tables["time_profile_features"] = {"column": block.feature, **places}
