"""Recognising the rows of a sheet that is older than the study's last revision."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skwls import Categorical


class KnownRuns(NamedTuple):
    """A study's ``runs`` by id, and for each column the id of the first run that must have it.

    A sheet's own run column counts only if the study has ``numbered`` its rows.
    """

    runs: pd.DataFrame
    first_runs: dict[Any, int]
    numbered: bool = True

    def with_former_categories(self, name: str, law: Any) -> Any:
        """Return a law that also has the categories which only earlier runs have."""
        if not isinstance(law, Categorical):
            return law
        former = [value for value in self.runs[name].unique() if value not in law.values]
        return Categorical([*law.values, *former]) if former else law

    def ids_of(self, table: pd.DataFrame, inputs: list[str]) -> pd.Series:
        """Return each row's run: by its number, or else an earlier one with the same settings."""
        ids = pd.to_numeric(table.reindex(columns=["run"])["run"], errors="coerce")
        ids = ids if self.numbered else ids * np.nan
        earlier = self.runs[self.runs.index < max(self.first_runs.values(), default=0)]
        if not (names := [name for name in inputs if name in table]) or earlier.empty:
            return ids
        keys = earlier[names].itertuples(index=False, name=None)
        by_settings = dict(reversed(list(zip(keys, earlier.index, strict=True))))
        rows = table[names].itertuples(index=False, name=None)
        return ids.fillna(pd.Series([by_settings.get(row) for row in rows], table.index, float))
