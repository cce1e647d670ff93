"""A trial or curves as one row for each sample, so that samples can be held out; and back."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from micbio.problem.build import Aligned


class Points(NamedTuple):
    """A *point* is one response, at one time in one environment."""

    table: pd.DataFrame  # `response`, `environment` and `time`, by the name that `predict` gives it
    environment: str | None

    def as_given(self, values: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, Any]]:
        """From samples by points to the responses that `select` takes, and its options."""
        table, options = self.table, dict[str, Any]()
        places = table["environment"].fillna("")
        stems = [
            name.removesuffix(f"@{place}") if place else name for name, place in places.items()
        ]
        table = table.assign(stem=stems)
        if (timed := table.dropna(subset="time").groupby("response", sort=False)).ngroups:
            options["time"] = {name: dict(own[["stem", "time"]].to_numpy()) for name, own in timed}
        if self.environment is None:
            return values, options
        each = [
            values[own.index].set_axis(own["stem"], axis=1).assign(**{self.environment: place})
            for place in places[places != ""].unique()
            for own in [table[places.isin([place, ""])]]
        ]
        return pd.concat(each), options | {"environment": self.environment}


def by_point(given: Aligned) -> tuple[Points, pd.DataFrame] | None:
    """The samples' means at each point, with the effects of blocks and plates taken out."""
    if (curves := given.curves) is not None:
        table = curves.points.assign(
            response=np.array(curves.names, object)[curves.points["curve"]]
        )
        points, values = Points(table.set_index("name"), curves.environment), curves.readings
    elif given.trial is not None and (places := given.trial.environments) is not None:
        rows = {
            f"{name}@{level}": (name, level, np.nan)
            for name in given.traits.column_names
            for level in places.levels
        }
        table = pd.DataFrame(rows.values(), list(rows), ["response", "environment", "time"])
        points = Points(table, places.name)
        values = (places.cells + places.effects[:, :, None]).reshape(len(rows), -1)
    else:
        return None
    return points, pd.DataFrame(values.T, given.traits.samples, list(points.table.index))
