"""A model's parameters as SAS counts and orders them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.formula.labels import Label
from ipwsurv.msm.result import MsmFit, specification_of
from ipwsurv.statements.design import StatementDesign

SINGULAR = 1e-4
"""SAS's default tolerance in the check of estimability."""


@dataclass(frozen=True)
class SasParameters:
    """A fit's parameters. Under GLM coding each level, and each cell with rows, is one."""

    fit: MsmFit

    @cached_property
    def design(self) -> StatementDesign:
        """The fit's design, which must be that of a SAS procedure."""
        spec = specification_of(self.fit) if isinstance(self.fit, MsmFit) else None
        if spec and spec.dialect.name == "sas" and isinstance(spec.design, StatementDesign):
            return spec.design
        raise IpwsurvError(
            "This needs the fit of a SAS procedure, such as sas.genmod. Any other has the methods "
            "contrast and wald_test."
        )

    @cached_property
    def labels(self) -> list[Label]:
        """The parameters in SAS's order: an effect's last CLASS variable varies fastest."""
        classes, effects = self.design.classes, dict[str, list[Label]]()
        for label in filter(self._is_parameter, self.design.labels):
            parts = sorted(label.parts, key=lambda p: -1 if p[1] is None else classes[p[0]].place)
            effects.setdefault(label.term, []).append(replace(label, parts=tuple(parts)))
        return [label for own in effects.values() for label in sorted(own, key=self._cell)]

    @cached_property
    def columns(self) -> dict[str, Array]:
        """By the name of each label, its column on the fitted rows."""
        spec = specification_of(self.fit)
        every = self.design.every_column(spec.cohort.panels.only(), spec.rows.only().positions())
        return dict(zip((label.name for label in self.design.labels), every, strict=True))

    @property
    def glm_coded(self) -> bool:
        """Whether every CLASS variable has GLM coding."""
        return all(own.glm for own in self.design.classes.values())

    def fitted(self, rows: Array) -> Array:
        """Rows of coefficients of `labels`, as coefficients of the fit's `params`."""
        names = [label.name for label in self.labels]
        return rows[:, [names.index(name) for name in self.fit.params.index]]

    def estimable(self, rows: Array) -> Array:
        """Whether each row is a combination of rows of the design."""
        kept = list(self.fit.params.index)
        others = [j for j, label in enumerate(self.labels) if label.name not in kept]
        if not others:
            return np.ones(len(rows), dtype=bool)
        x, rest = self._matrix(kept), self._matrix([self.labels[j].name for j in others])
        size = np.linalg.norm(x, axis=0)
        aliases = np.linalg.lstsq(x / size, rest, rcond=None)[0] / size[:, None]
        excess = np.abs(rows[:, others] - self.fitted(rows) @ aliases).max(axis=1)
        return np.asarray(excess <= SINGULAR * np.abs(rows).max(axis=1))

    def _matrix(self, names: list[str]) -> Array:
        x = np.array([self.columns[name] for name in names], dtype=float).T
        return x - x.mean(axis=0) if self.design.formula.survival else x

    def _is_parameter(self, label: Label) -> bool:
        classes = [self.design.classes[name] for name, level in label.parts if level is not None]
        if not classes or not all(own.glm for own in classes):
            return not label.base
        return len(classes) == 1 or bool(self.columns[label.name].any())

    def _cell(self, label: Label) -> list[int]:
        classes = self.design.classes
        return [classes[name].levels.index(x) for name, x in label.parts if x is not None]
