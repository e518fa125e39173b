"""The analysis of variance of a linear model, as PROC GLM and PROC REG give it."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
import scipy

from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.formula.labels import CONSTANT
from ipwsurv.models.inference import critical_value
from ipwsurv.msm.result import MsmFit, specification_of
from ipwsurv.report.listings.sas_linear import LinearTables
from ipwsurv.report.listings.sas_sections import effect
from ipwsurv.sas.estimates import effect_contains, effect_key
from ipwsurv.sas.parameters import SINGULAR, SasParameters
from ipwsurv.statements.limits import check_size


class LeastSquares:
    """A fit's weighted columns and response, reduced to the triangle of their QR decomposition.

    Attributes:
        labels: SAS's parameters, of which those at `kept` were fitted.
        r: The triangle of the fitted columns.
        z: The response in the same basis. Its squares are the sequential sums of squares.
        aliases: A row for each fitted column: the general form of the estimable functions.
        has_type_3: False for the categorical terms of a formula, which lack SAS's coding.
    """

    def __init__(self, fit: MsmFit) -> None:
        parameters = SasParameters(fit)
        self.fit, self.labels, spec = fit, parameters.labels, specification_of(fit)
        if spec.procedure is None or spec.procedure.name not in ("sas.glm", "sas.reg"):
            raise IpwsurvError("An analysis of variance needs the fit of sas.glm or sas.reg.")
        rows, names = spec.rows.only(), [label.name for label in self.labels]
        self.kept = np.flatnonzero(np.isin(names, fit.params.index))
        others, p = np.setdiff1d(np.arange(len(names)), self.kept), len(self.kept)
        check_size(len(rows.y), len(names) + 1)
        weight, columns = rows.of(spec.weight.only()), [parameters.columns[name] for name in names]
        stack = [*(columns[j] for j in self.kept), rows.y, *(columns[j] for j in others)]
        weighted = (np.array(stack, dtype=float) * np.sqrt(weight)).T
        full = np.asarray(np.linalg.qr(weighted, mode="r"))
        self.r, self.z, self.error = full[:p, :p], full[:p, p], float(np.sum(full[p:, p] ** 2))
        self.mean, self.error_df = float(np.average(rows.y, weights=weight)), fit.nobs - p
        self.aliases = np.zeros((p, len(names)))
        self.aliases[:, self.kept] = np.eye(p)
        found = np.linalg.solve(self.r, full[:p, p + 1 :])
        sizes = np.linalg.norm(full, axis=0)
        self.aliases[:, others] = found * (np.abs(found) * sizes[:p, None] > 1e-8 * sizes[p + 1 :])
        self.intercept = int(CONSTANT in self.labels)
        self.has_type_3 = parameters.glm_coded

    @property
    def mse(self) -> float:
        """The mean squared error."""
        return self.error / self.error_df

    def overall(self, corrected: bool) -> pd.DataFrame:
        """The model, the error and the total, which is `corrected` for the mean or not."""
        z = self.z[1:] if corrected else self.z
        total = "Corrected Total" if corrected else "Uncorrected Total"
        sums = {"Model": (len(z), z @ z), "Error": (self.error_df, self.error)}
        table = self.tested(sums | {total: (len(z) + self.error_df, z @ z + self.error)})
        table.loc[["Error", total], ["f", "p"]] = table.loc[total, "mean_square"] = np.nan
        return table

    def effects(self, kind: int) -> pd.DataFrame:
        """Each effect's sum of squares of Type 1 or 3. The intercept has a row only if alone."""
        terms, sums = np.array([label.term for label in self.labels]), {}
        shown = self.labels[self.intercept :] or self.labels
        for term, label in {label.term: label for label in shown}.items():
            own, z = terms == term, self.z[terms[self.kept] == term]
            name = effect(label) if label.levels else term
            sums[name] = (len(z), z @ z) if kind == 1 else self.hypothesis(self._type_3(own))
        return self.tested(sums)

    def hypothesis(self, rows: Array) -> tuple[int, float]:
        """The degrees of freedom and sum of squares of combinations of the fitted columns."""
        if not len(rows):
            return 0, 0.0
        directions = np.linalg.solve(self.r.T, rows.T)
        basis = scipy.linalg.orth(directions / np.linalg.norm(directions, axis=0))
        return basis.shape[1], float(np.sum((self.z @ basis) ** 2))

    def tested(self, sums: dict[str, tuple[int, float]]) -> pd.DataFrame:
        """Degrees of freedom and sums of squares, with their F tests."""
        table = pd.DataFrame(
            [*sums.values()], pd.Index([*sums], name="source"), ["df", "ss"], float
        )
        mean_square = table["ss"] / table["df"].where(table["df"] > 0)
        f = mean_square / self.mse
        p = scipy.special.fdtrc(table["df"], self.error_df, f)
        return table.assign(mean_square=mean_square, f=f, p=p)

    def t_tests(self, estimate: pd.Series, se: pd.Series, alpha: float) -> pd.DataFrame:
        """Estimates with their tests and limits."""
        t, reach = estimate / se, critical_value(alpha, self.error_df) * se
        table = {"estimate": estimate, "std_error": se, "t": t}
        table["p"] = 2 * scipy.special.stdtr(self.error_df, -t.abs())
        return pd.DataFrame(table | {"conf_low": estimate - reach, "conf_high": estimate + reach})

    def parameters(self, alpha: float) -> pd.DataFrame:
        """A row for each of SAS's parameters. A `biased` one depends on which were set to 0."""
        names = [label.name for label in self.labels]

        def every(values: Array) -> pd.Series:
            return pd.Series(values, self.kept).reindex(range(len(names))).set_axis(names)

        unscaled, estimate = (self._inverse**2).sum(axis=1), self.fit.params.reindex(names)
        table = self.t_tests(estimate.fillna(0), every(np.sqrt(self.mse * unscaled)), alpha)
        table["df"] = estimate.notna().astype(float)
        table["biased"] = every(np.count_nonzero(self.aliases, axis=1)) != 1
        spread, z = (self.r[self.intercept :] ** 2).sum(axis=0), self.z[self.intercept :]
        table["standardized"] = estimate * every(np.sqrt(spread / (z @ z + self.error or np.nan)))
        return table.assign(inflation=every(unscaled * spread))

    def tables(self, alpha: float, kinds: tuple[int, ...] = ()) -> LinearTables:
        """What the listings show. A robust fit adds its own standard errors to the usual ones."""
        z = self.z[self.intercept :]
        corrected = bool(self.intercept) and not (kinds and len(self.labels) == 1)  # as in GLM
        r_square, rmse = z @ z / (z @ z + self.error or np.nan), np.sqrt(self.mse)
        found = LinearTables(
            labels=self.labels,
            overall=self.overall(corrected),
            effects={kind: self.effects(kind) for kind in kinds},
            parameters=self.parameters(alpha),
            r_square=r_square,
            adjusted=1 - (1 - r_square) * (self.error_df + len(z)) / self.error_df,
            rmse=rmse,
            mean=self.mean,
            variation=100 * rmse / (self.mean or np.nan),
        )
        if self.fit.vcov == "model":
            return found
        estimate = found.parameters["estimate"]
        robust = self.t_tests(estimate, self.fit.bse.reindex(estimate.index), alpha)
        return replace(found, parameters=found.parameters.join(robust.add_prefix("hcc_")))

    def estimable(self, frame: pd.DataFrame) -> Array:
        """Whether the data determine the mean of each row, which in an empty cell they do not."""
        spec, design = specification_of(self.fit), SasParameters(self.fit).design
        if len(self.kept) == len(design.names):
            return np.ones(len(frame), dtype=bool)
        panel = design.new_panel(frame, spec.cohort)
        rows, known = design.predictable(panel), np.zeros(len(frame))
        every = [label.name for label in design.labels]
        x = pd.DataFrame(np.array(design.every_column(panel, rows), dtype=float).T, columns=every)
        own = x[[label.name for label in self.labels]].to_numpy()
        excess = np.abs(own - own[:, self.kept] @ self.aliases).max(axis=1)
        empty = x.drop(columns=[label.name for label in self.labels]).any(axis=1)
        known[rows] = (excess <= SINGULAR * np.abs(own).max(axis=1)) & ~empty
        return panel.restore(known, "estimable").to_numpy() == 1

    @cached_property
    def _inverse(self) -> Array:
        return np.linalg.inv(self.r)

    def _type_3(self, own: Array) -> Array:
        """The functions that involve only an effect and those that contain it.

        They are made orthogonal to the functions of the containing effects alone (Goodnight 1980).
        """
        key = effect_key(self.labels[int(np.argmax(own))])
        containing = np.array([effect_contains(effect_key(label), key) for label in self.labels])
        wide, narrow = self._only(own | containing), self._only(containing)
        if len(narrow):
            wide = _null_space(narrow @ self.aliases @ (wide @ self.aliases).T) @ wide
        return wide

    def _only(self, allowed: Array) -> Array:
        """A basis of the estimable functions that have no coefficient outside `allowed`."""
        free = allowed[self.kept]
        return _null_space(self.aliases[free][:, ~allowed].T) @ np.eye(len(free))[free]


def _null_space(conditions: Array) -> Array:
    """A basis, in rows, of the vectors that are orthogonal to each row of `conditions`."""
    conditions = conditions[conditions.any(axis=1)]
    if not conditions.size:
        return np.eye(conditions.shape[1])
    scaled = conditions / np.linalg.norm(conditions, axis=1, keepdims=True)
    return np.asarray(scipy.linalg.null_space(scaled, 1e-9).T)
