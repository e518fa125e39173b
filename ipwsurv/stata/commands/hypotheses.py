"""lincom, test and testparm."""

import re
from collections.abc import Sequence

import numpy as np
import scipy

from ipwsurv.errors import IpwsurvError
from ipwsurv.fitters.matrix import Array
from ipwsurv.report.listings.text import fixed
from ipwsurv.stata.runner.coefficients import CoefficientVector, inference, inference_text, parts_of
from ipwsurv.stata.runner.combinations import CombinationReader, constraint_text
from ipwsurv.stata.runner.command import Command, CommandLine, read_options
from ipwsurv.stata.runner.errors import StataError
from ipwsurv.stata.runner.estimation import read_alpha
from ipwsurv.stata.runner.results import Results
from ipwsurv.stata.runner.varlist import ScriptScanner
from ipwsurv.stata.runner.words import bracketed_parts, split_at
from ipwsurv.stata.runner.workspace import Workspace
from ipwsurv.stata.syntax import read_effects

_HEADINGS = {"or": "Odds Ratio", "hr": "Haz. Ratio", "irr": "IRR", "rrr": "RRR", "eform": "exp(b)"}


def lincom(workspace: Workspace, line: CommandLine) -> None:
    results = workspace.last_estimation().results
    vector, alpha = CoefficientVector.of(results), read_alpha(line)
    combination = CombinationReader(workspace, vector, line.text).whole()
    asked = [*line.options, *(["or"] if results.source == "logistic" else [])]
    ratio = next((_HEADINGS[name] for name in asked if name in _HEADINGS), None)
    if ratio and combination[-1]:
        raise IpwsurvError("lincom of a ratio takes no added constant here. Leave it out.")
    value, variance = _combined(np.array([combination]), vector)
    se = np.sqrt(np.where(variance[0] > 0, variance[0], np.nan))
    b, se, z, p, low, high = (x.item() for x in inference(value, se, vector.df, alpha, bool(ratio)))
    test, level = "z" if vector.df is None else "t", round(100 - 100 * alpha, 8)
    found = {"estimate": b, "se": np.nan_to_num(se).item(), test: z, "p": p, "lb": low, "ub": high}
    found |= {"level": level} | ({} if vector.df is None else {"df": float(vector.df)})
    workspace.r = Results("lincom", found)
    interval = f"[{level:g}% Conf. Interval]"
    workspace.say(
        f"\n{constraint_text(1, combination, vector)}\n\n{'-' * 78}\n"
        f"{results.values.get('depvar', '')!s:>12} |{ratio or 'Coef.':>11}   Std. Err.      {test}"
        f"    P>|{test}|{interval:>25}\n{'-' * 13}+{'-' * 64}\n"
        f"         (1) |{inference_text(b, se, z, p, low, high)}\n{'-' * 78}"
    )


def test(workspace: Workspace, line: CommandLine) -> None:
    vector = CoefficientVector.of(workspace.last_estimation().results)
    text, options = split_at(line.text, ",")
    read_options(options or "", "", "", "test")
    readers = [CombinationReader(workspace, vector, each) for each in bracketed_parts(text)]
    _wald(workspace, "test", vector, [row for reader in readers for row in reader.constraints()])


def testparm(workspace: Workspace, line: CommandLine) -> None:
    vector = CoefficientVector.of(workspace.last_estimation().results)
    effects = read_effects(ScriptScanner(line.text, workspace.data, "the list of terms"))
    wanted = [sorted(variable.key for variable in effect) for effect in effects]
    if len({name.rpartition(":")[0] for name in vector.names}) > 1:
        raise IpwsurvError("testparm is not supported with several equations. Use test.")
    rows = []
    for name, row in zip(vector.names, np.eye(len(vector.names) + 1), strict=False):
        keys = sorted((own, level >= 0) for own, level in parts_of(name.rpartition(":")[2]))
        if keys in wanted and not (re.search(r"[0-9]b\.", name) and not row[:-1] @ vector.values):
            rows.append(row)
    if not rows:
        raise StataError("no such variables; the varlist identifies no testable coefficients", 111)
    if "equal" in line.options:
        rows = [row - rows[0] for row in rows[1:]]
    _wald(workspace, "testparm", vector, rows)


def _combined(rows: Array, vector: CoefficientVector) -> tuple[Array, Array]:
    """The combinations' values and covariance."""
    used = np.flatnonzero(rows[:, :-1].any(axis=0))
    if np.isnan(vector.values[used]).any():
        raise IpwsurvError("A coefficient in the expression has no finite estimate. Leave it out.")
    matrix = rows[:, used]
    covariance = matrix @ vector.covariance[np.ix_(used, used)] @ matrix.T
    return matrix @ vector.values[used] + rows[:, -1], covariance


def _wald(
    workspace: Workspace, command: str, vector: CoefficientVector, rows: Sequence[Array]
) -> None:
    """A constraint that adds nothing to the earlier ones is dropped."""
    values, covariance = _combined(np.reshape(rows, (-1, len(vector.names) + 1)), vector)
    variances, statistic, dropped = np.diag(covariance), 0.0, []
    for j in range(len(rows)):
        if not covariance[j, j] > 1e-12 * variances[j]:
            dropped.append(j + 1)
            continue
        statistic += float(values[j] ** 2 / covariance[j, j])
        slopes = covariance[j] / covariance[j, j]
        values, covariance = (
            values - slopes * values[j],
            covariance - np.outer(slopes, covariance[j]),
        )
    df = len(rows) - len(dropped)
    statistic = statistic if df else np.nan
    if vector.df is None:
        name, head, p = "chi2", f"chi2({df:3})", scipy.special.chdtrc(df, statistic)
    else:
        name, head, statistic = "F", f"F({df:3},{vector.df:6.0f})", statistic / max(df, 1)
        p = scipy.special.fdtrc(df, vector.df, statistic)
    found = {name: statistic, "df": float(df), "p": float(p), "drop": float(bool(dropped))}
    workspace.r = Results(command, found | ({"df_r": float(vector.df)} if vector.df else {}))
    lines = [constraint_text(j, row, vector) for j, row in enumerate(rows, 1)]
    lines += [f"       Constraint {j} dropped" for j in dropped]
    lines += [
        "",
        f"{head:>20} ={fixed(statistic, 2):>8}",
        f"{'Prob > ' + name:>20} ={fixed(p, 4):>10}",
    ]
    workspace.say("\n".join(["", *lines]))


COMMANDS = [
    Command(
        "lincom",
        lincom,
        options="or hr IRr RRr EForm Level()",
        cosmetic="cformat() pformat() sformat()",
    ),
    Command("TEst", test, "text"),
    Command("testparm", testparm, options="Equal"),
]
