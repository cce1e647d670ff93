"""The samples' sexes and directions of the cross, as columns give them and as `obs` keeps them."""

from __future__ import annotations

import numpy as np
import pandas as pd

from micbio.core.numeric import Ints
from micbio.io.table import Sex, as_text


def sexes_of(sex: pd.Series | None, direction: pd.Series | None) -> Ints | None:
    """R/qtl's are 0 for female and 1 for male, or words; PLINK's 1 and 2 are taken too."""
    given = direction if sex is None else sex
    if given is None:
        return None
    codes = np.full(len(given), Sex.FEMALE.value)
    if sex is not None:
        words = as_text(sex).str.strip().str.lower().str[:1]
        female = ["f", "w", "2"] if (words == "2").any() else ["f", "w", "0"]
        codes[~words.isin(female)] = Sex.UNKNOWN
        codes[words.isin(["m", "1"])] = Sex.MALE
    if direction is not None:
        codes[(codes == Sex.FEMALE) & (as_text(direction).str.strip() == "1")] = Sex.REVERSE_FEMALE
    return codes


def sexes_in(obs: pd.DataFrame) -> Ints | None:
    """From R/qtl's columns `sex` and `pgm`, in any case."""
    columns = {str(name).lower(): obs[name] for name in obs if str(name).lower() in ("sex", "pgm")}
    return sexes_of(columns.get("sex"), columns.get("pgm"))


def with_sexes(obs: pd.DataFrame, sexes: Ints | None) -> pd.DataFrame:
    """With those two columns, where they are needed to give these sexes back."""
    if sexes is None or not sexes.any() or np.array_equal(sexes_in(obs), sexes):  # type: ignore[arg-type]
        return obs
    obs = obs.drop(columns=[name for name in obs if str(name).lower() in ("sex", "pgm")])
    obs = obs.assign(sex=pd.Categorical(np.array([None, "male", "female", "female"])[sexes]))
    reverse = sexes == Sex.REVERSE_FEMALE
    return obs.assign(pgm=reverse.astype(int)) if reverse.any() else obs
