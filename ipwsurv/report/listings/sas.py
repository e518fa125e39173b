"""The listings of PROC LOGISTIC, GENMOD and PHREG."""

import numpy as np

from ipwsurv.report.estimates import critical_value
from ipwsurv.report.listings import sas_sections as section
from ipwsurv.report.listings.fitted import Fitted
from ipwsurv.report.listings.text import centred, fixed, page, sas_p, sas_table
from ipwsurv.report.table import Listing, percent

_DISTRIBUTIONS = {"binomial": "Binomial", "poisson": "Poisson", "gaussian": "Normal"}


def logistic(fit: Fitted, alpha: float) -> Listing:
    """PROC LOGISTIC."""
    model = [
        ("Response Variable", fit.response),
        ("Number of Response Levels", "2"),
        ("Weight Variable", fit.weight),
        ("Model", f"binary {fit.link}"),
    ]
    minus_2, aic, schwarz = section.criteria(fit, fit.estimates.nobs)
    compared = ["Intercept\nOnly", "Intercept and\nCovariates"]
    tests = {
        "Likelihood Ratio": fit.likelihood_ratio(),
        "Score": fit.chi2(fit.measures.score),
        "Wald": fit.wald(),
    }
    rows = [(label, row) for label, row in section.parameters(fit, alpha) if not label.base]
    heads = ["Parameter", "", "DF", "Estimate", "Standard\nError", "Wald\nChi-Square", "Pr > ChiSq"]
    return page(
        centred("The LOGISTIC Procedure"),
        section.information(fit, model),
        section.response_profile(fit),
        centred(f"Probability modeled is {fit.response}={fit.outcomes[0]}."),
        section.class_levels(fit),
        section.convergence(fit),
        sas_table(
            "Model Fit Statistics",
            [
                "Criterion",
                *(compared if fit.intercept else ["Without\nCovariates", "With\nCovariates"]),
            ],
            [("AIC", *aic), ("SC", *schwarz), ("-2 Log L", *minus_2)],
        ),
        section.global_tests(fit, tests),
        section.effect_tests(fit, "Type 3 Analysis of Effects"),
        sas_table(
            "Analysis of Maximum Likelihood Estimates",
            heads,
            [section.estimate_cells(label, row, 4) for label, row in rows],
            left=2,
        ),
        _odds_ratios(fit, alpha),
        _association(fit),
        fit.footer(),
    )


def genmod(fit: Fitted, alpha: float) -> Listing:
    """PROC GENMOD; under a robust variance, with its REPEATED statement."""
    model = [
        ("Distribution", _DISTRIBUTIONS[fit.family]),
        ("Link Function", {"cloglog": "CLL"}.get(fit.link, fit.link.title())),
        ("Dependent Variable", fit.response),
        ("Scale Weight Variable", fit.weight),
    ]
    sections = [centred("The GENMOD Procedure"), section.information(fit, model)]
    sections.append(section.class_levels(fit))
    if fit.family == "binomial":
        modelled = f"{fit.response}='{fit.outcomes[0]}'"
        sections.append(section.response_profile(fit))
        sections.append(centred(f"PROC GENMOD is modeling the probability that {modelled}."))
    sections += _gee(fit, alpha) if fit.clusters else _likelihood(fit, alpha)
    return page(*sections, fit.footer())


def phreg(fit: Fitted, alpha: float) -> Listing:
    """PROC PHREG, with the limits that its RISKLIMITS option adds."""
    found, rows, robust = fit.measures, fit.estimates.nobs, bool(fit.clusters)
    model = [
        *(("Dependent Variable", name) for name in fit.times),
        ("Censoring Variable", fit.response),
        ("Censoring Value(s)", fit.outcomes[1]),
        ("Weight Variable", fit.weight),
        ("Ties Handling", fit.link.upper()),
    ]
    censored = rows - found.events
    minus_2, aic, schwarz = section.criteria(fit, found.events)
    kind = " (Model-Based)" * robust
    tests = {"Likelihood Ratio": fit.likelihood_ratio(), f"Score{kind}": fit.chi2(found.score)}
    tests |= {"Score (Sandwich)": fit.chi2(found.robust_score)} if robust else {}
    tests |= {f"Wald{kind}": fit.wald(model=True)}
    tests |= {"Wald (Sandwich)": fit.wald()} if robust else {}
    inflation = fit.estimates.bse / np.sqrt(np.diag(found.covariance))
    table = []
    for label, row in section.parameters(fit, alpha):
        if not label.base:
            cells = section.estimate_cells(label, row, 5)
            cells.insert(5, fixed(inflation.get(label.name, np.nan), 3) * robust)
            table.append(cells + (section.ratio(fit, label, alpha) or ["."] * 3))
    heads = [
        "Parameter",
        "",
        "DF",
        "Parameter\nEstimate",
        "Standard\nError",
        "StdErr\nRatio" * robust,
    ]
    heads += ["Chi-Square", "Pr > ChiSq", "Hazard\nRatio", f"{percent(alpha)}\nLower", "Upper"]
    title = "Analysis of Maximum Likelihood Estimates"
    return page(
        centred("The PHREG Procedure"),
        section.information(fit, model),
        section.class_levels(fit),
        sas_table(
            "Summary of the Number of Event and Censored Values",
            ["Total", "Event", "Censored", "Percent\nCensored"],
            [(str(rows), str(found.events), str(censored), fixed(100 * censored / rows, 2))],
            left=0,
        ),
        section.convergence(fit),
        sas_table(
            "Model Fit Statistics",
            ["Criterion", "Without\nCovariates", "With\nCovariates"],
            [("-2 LOG L", *minus_2), ("AIC", *aic), ("SBC", *schwarz)],
        ),
        section.global_tests(fit, tests),
        section.effect_tests(fit, "Type 3 Tests"),
        sas_table(title + "\nwith Sandwich Variance Estimate" * robust, heads, table, left=2),
        fit.footer("Only the sandwich tests allow for clusters and weights." * robust),
    )


def _odds_ratios(fit: Fitted, alpha: float) -> str:
    rows = []
    for label in fit.labels:
        if fit.link == "logit" and (cells := section.ratio(fit, label, alpha)):
            name, level = label.parts[0]
            if level is not None and (reference := fit.classes[name].reference) is None:
                continue
            rows.append([name if level is None else f"{name} {level} vs {reference}", *cells])
    heads = ["Effect", "Point\nEstimate", f"{percent(alpha)} Wald\nConfidence", "Limits"]
    return sas_table("Odds Ratio Estimates", heads, rows) if rows else ""


def _association(fit: Fitted) -> str:
    if fit.measures.pairs is None or not fit.slopes:
        return ""
    concordant, discordant, tied = fit.measures.pairs
    pairs, excess, n = sum(fit.measures.pairs), concordant - discordant, fit.estimates.nobs
    gamma = excess / (pairs - tied) if pairs > tied else np.nan
    tau = 2 * excess / (n * (n - 1))
    rows = [
        ("Percent Concordant", fixed(100 * concordant / pairs, 1), "Somers' D", excess / pairs),
        ("Percent Discordant", fixed(100 * discordant / pairs, 1), "Gamma", gamma),
        ("Percent Tied", fixed(100 * tied / pairs, 1), "Tau-a", tau),
        ("Pairs", str(pairs), "c", (concordant + tied / 2) / pairs),
    ]
    title = "Association of Predicted Probabilities and Observed Responses"
    return sas_table(title, [], [(a, b, f"{c:9}", fixed(d, 3)) for a, b, c, d in rows])


def _genmod_rows(fit: Fitted, alpha: float) -> list[list[str]]:
    table = []
    for label, row in section.parameters(fit, alpha):
        cells = [section.effect(label), " ".join(label.levels)]
        cells += [] if fit.clusters else ["0" if row is None else "1"]
        if row is None:
            table.append([*cells, *["0.0000"] * 4, ".", "."])
            continue
        cells += [fixed(v, 4) for v in (row.estimate, row.std_error, row.conf_low, row.conf_high)]
        statistic = row.statistic if fit.clusters else row.statistic**2
        table.append([*cells, fixed(statistic, 2), sas_p(row.p_value)])
    return table


def _gee(fit: Fitted, alpha: float) -> list[str]:
    assert fit.measures.cluster_sizes is not None
    smallest, largest = fit.measures.cluster_sizes
    model = [
        ("Correlation Structure", "Independent"),
        ("Subject Effect", f"{fit.cluster or 'row'} ({fit.clusters} levels)"),
        ("Number of Clusters", str(fit.clusters)),
        ("Maximum Cluster Size", str(largest)),
        ("Minimum Cluster Size", str(smallest)),
    ]
    heads = ["Parameter", "", "Estimate", "Standard\nError", f"{percent(alpha)}\nConfidence"]
    title = "Analysis Of GEE Parameter Estimates\nEmpirical Standard Error Estimates"
    return [
        sas_table("GEE Model Information", [], model),
        sas_table(title, [*heads, "Limits", "Z", "Pr > |Z|"], _genmod_rows(fit, alpha), left=2),
    ]


def _likelihood(fit: Fitted, alpha: float) -> list[str]:
    found, n, normal = fit.measures, fit.estimates.nobs, fit.family == "gaussian"
    df, k = n - len(fit.estimates.params), len(fit.estimates.params) + normal
    dispersion = found.deviance / n if normal else 1.0
    rows = []
    if fit.family != "binomial" and df > 0 and dispersion > 0:
        sums = {
            "Deviance": found.deviance,
            "Scaled Deviance": found.deviance / dispersion,
            "Pearson Chi-Square": found.pearson,
            "Scaled Pearson X2": found.pearson / dispersion,
        }
        rows = [(name, str(df), fixed(v, 4), fixed(v / df, 4)) for name, v in sums.items()]
    criteria = {
        "Log Likelihood": found.loglik + found.log_factorials,
        "Full Log Likelihood": found.loglik,
        "AIC (smaller is better)": 2 * k - 2 * found.loglik,
        "AICC (smaller is better)": (2 * k * n / (n - k - 1) if n > k + 1 else np.nan)
        - 2 * found.loglik,
        "BIC (smaller is better)": k * np.log(n) - 2 * found.loglik,
    }
    rows += [(name, "", fixed(value, 4), "") for name, value in criteria.items()]
    scale, spread = np.sqrt(dispersion), normal / np.sqrt(2 * n)
    factor = np.exp(critical_value(alpha) * spread)
    last = [fixed(v, 4) for v in (scale, scale * spread, scale / factor, scale * factor)]
    table = [*_genmod_rows(fit, alpha), ["Scale", "", str(int(normal)), *last, "", ""]]
    heads = ["Parameter", "", "DF", "Estimate", "Standard\nError"]
    heads += [f"Wald {percent(alpha)}\nConfidence", "Limits", "Wald\nChi-Square", "Pr > ChiSq"]
    how = "estimated by maximum likelihood" if normal else "held fixed"
    return [
        sas_table(
            "Criteria For Assessing Goodness Of Fit", ["Criterion", "DF", "Value", "Value/DF"], rows
        ),
        sas_table("Analysis Of Maximum Likelihood Parameter Estimates", heads, table, left=2),
        f"NOTE: The scale parameter was {how}.",
    ]
