"""The steps that logit, probit, poisson, regress and glm share."""

from dataclasses import dataclass, replace

from ipwsurv.data.frames import Frame
from ipwsurv.data.panel import Column
from ipwsurv.data.values import as_numbers
from ipwsurv.fitters.matrix import Array
from ipwsurv.msm.result import MsmFit
from ipwsurv.stata.language import STATA
from ipwsurv.stata.options import read_offset, read_vce, weigh
from ipwsurv.stata.syntax import read_model
from ipwsurv.statements.design import StatementDesign, statement_design
from ipwsurv.statements.fit import Statement, fit_statement
from ipwsurv.statements.model import ModelStatement
from ipwsurv.statements.sample import EstimationSample, Weight


@dataclass(frozen=True)
class ModelInputs:
    """A command's rows, model and variance. `exposure` says whether the offset came from one."""

    sample: EstimationSample
    model: ModelStatement
    robust: bool
    cluster: str | None
    exposure: bool

    @property
    def response(self) -> str:
        """The outcome's name."""
        return self.model.formula.response.label

    def outcome(self) -> Array:
        """The outcome on every row of the data."""
        return as_numbers(self.sample.values(self.model.formula.response), self.response)

    def design(self) -> StatementDesign:
        """The model's columns, with the levels of the rows in use."""
        return statement_design(self.model, self.sample)

    def fit(self, statement: Statement, design: StatementDesign) -> MsmFit:
        """Fit the statement with this variance."""
        settled = replace(
            statement, robust=self.robust, cluster=self.cluster, exposure=self.exposure
        )
        return fit_statement(settled, self.sample, design)


def read_inputs(
    model: str,
    data: Frame,
    if_: Column | None,
    vce: str | None,
    cluster: Column | None,
    noconstant: bool,
    offset: Column | None = None,
    exposure: Column | None = None,
    **weights: Weight | None,
) -> ModelInputs:
    """Read a command's arguments, and leave out the rows that lack a value or a weight."""
    sample = EstimationSample(STATA, data, if_)
    known = read_offset(sample, offset, exposure)
    parsed = read_model(model, sample, noconstant).with_offset(known)
    sample.require(parsed.covariates, parsed.formula.response)
    weigh(sample, parsed.formula, **weights)
    robust, cluster = read_vce(sample, vce, cluster, weights["pw"])
    return ModelInputs(sample, parsed, robust, cluster, exposure is not None)
