"""`table_one`: check the arguments, find the rows at baseline, and lay out their summaries."""

from collections.abc import Iterable

from ipwsurv.baseline.layout import lay_out
from ipwsurv.baseline.person_trials import person_trials_at_baseline
from ipwsurv.baseline.persons import persons_at_baseline
from ipwsurv.baseline.variables import read_characteristic
from ipwsurv.data.cohort import Data, TimeColumns
from ipwsurv.data.panel import Column
from ipwsurv.errors import IpwsurvError, first_few, is_whole
from ipwsurv.report.table import Table
from ipwsurv.trials.result import Trial
from ipwsurv.weights.result import Weights


def table_one(
    data: "Data | Weights | None",
    columns: str | Iterable[str],
    by: str | None = None,
    weights: Weights | Column | None = None,
    id: str | None = None,
    time: TimeColumns | None = None,
    *,
    categorical: str | Iterable[str] = (),
    continuous: str | Iterable[str] = (),
    median: str | Iterable[str] = (),
    digits: int | None = None,
) -> Table:
    """The characteristics of persons at baseline, by group, before and after weighting.

    Numbers get their mean (SD). Text, categories, 0/1 columns and columns with value labels get
    n (%). Missing values are counted. Groups are compared by the absolute standardised mean
    difference (SMD), as in R's tableone.

    Args:
        data: A DataFrame or a case-cohort design. It may be None if `weights` holds the data, or
            be the result of `ipw_weights` or `emulate` itself.
        columns: The names of the characteristics.
        by: The column of groups. If it changes over time, its value at baseline counts.
        weights: The result of `ipw_weights`, a column or a Series. Each person has the weight of
            the first row; from `ipw_weights`, without that row's censoring factor. With the result
            of `emulate`, the table is of person-trials at their start, by arm.
        id: The column of persons, if they have several rows. Weights and designs supply it.
        time: The column that tells which row is the first. Weights supply it. Without it, no
            column of the table may vary within a person.
        categorical: Columns of numbers to count by level.
        continuous: Columns to give a mean (SD), although they are 0/1 or have value labels.
        median: Columns to give a median [first quartile, third quartile].
        digits: The decimals of summaries and percentages. By default they suit each column's
            spread, and percentages are whole.

    Returns:
        A `Table`, which prints and exports with the data's labels. Its `to_frame()` has the
        numbers, under the plain names.

    Examples:
        >>> import pandas as pd
        >>> from ipwsurv import table_one
        >>> d = pd.DataFrame({"A": [0, 0, 0, 1, 1, 1], "age": [40, 50, 60, 50, 60, 70]})
        >>> table = table_one(d, ["age"], by="A")
        >>> table.to_frame().loc["age", "A = 1"].to_dict()
        {'n': 3.0, 'mean': 60.0, 'SD': 10.0}
        >>> table.export("table1.docx")
    """
    names = _names("columns", columns)
    options = {"categorical": categorical, "continuous": continuous, "median": median}
    asked = _asked(names, {option: _names(option, given) for option, given in options.items()})
    _check_arguments(names, by, digits)
    if isinstance(data, Weights):
        if weights is not None and weights is not data:
            raise IpwsurvError("The data are weights already. Leave out weights=.")
        data, weights = None, data
    if isinstance(weights, Trial):
        entrants = person_trials_at_baseline(data, names, by, weights, id, time)
    else:
        entrants = persons_at_baseline(data, names, by, weights, id, time)
    variables = [
        read_characteristic(entrants.panel, entrants.rows, entrants.codebook, name, asked[name])
        for name in names
    ]
    return lay_out(entrants, variables, digits)


def _names(argument: str, given: str | Iterable[str]) -> list[str]:
    names = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not all(isinstance(name, str) for name in names):
        raise IpwsurvError(f'{argument}= takes names of columns in quotes, as in ["age", "sex"].')
    return list(dict.fromkeys(map(str, names)))


def _asked(names: list[str], options: dict[str, list[str]]) -> dict[str, list[str]]:
    """By column, the options that name it."""
    for option, given in options.items():
        if unknown := [name for name in given if name not in names]:
            raise IpwsurvError(
                f"{option}= names {first_few(unknown)}. Add that to the columns too."
            )
    asked = {name: [option for option in options if name in options[option]] for name in names}
    for name, own in asked.items():
        if "categorical" in own and len(own) > 1:
            raise IpwsurvError(f"{name} is in both categorical= and {own[1]}=. Choose one.")
    return asked


def _check_arguments(names: list[str], by: object, digits: object) -> None:
    if not names:
        raise IpwsurvError('Name at least one column, as in ["age", "sex"].')
    if not isinstance(by, str | None):
        raise IpwsurvError("by= takes the name of one column. Add the groups to the data first.")
    if digits is not None and not (is_whole(digits) and 0 <= digits <= 10):
        raise IpwsurvError(f"digits= takes a whole number from 0 to 10, not {digits!r}.")
