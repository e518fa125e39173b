"""The listings of PROC LOGISTIC, GENMOD and PHREG."""

from ipwsurv.formula.labels import Label
from ipwsurv.report.listings import sas_sections as section
from ipwsurv.report.listings.summary import ModelSummary
from ipwsurv.report.listings.text import centred, fixed, page, sas_best, sas_p, sas_table
from ipwsurv.report.table import Listing, percent

_DISTRIBUTIONS = {"binomial": "Binomial", "poisson": "Poisson", "gaussian": "Normal"}
_COMPARED = ["Without\nCovariates", "With\nCovariates"]
_GOODNESS = {
    "Deviance": "deviance",
    "Scaled Deviance": "scaled_deviance",
    "Pearson Chi-Square": "pearson",
    "Scaled Pearson X2": "scaled_pearson",
}
_CRITERIA = {
    "Log Likelihood": "kernel_loglik",
    "Full Log Likelihood": "loglik",
    "AIC (smaller is better)": "aic",
    "AICC (smaller is better)": "aicc",
    "BIC (smaller is better)": "bic",
}


def logistic(fit: ModelSummary) -> Listing:
    """PROC LOGISTIC."""
    model = [
        *_response(fit, "Response Variable"),
        ("Number of Response Levels", None if fit.trials else "2"),
        ("Weight Variable", fit.weight),
        ("Model", f"binary {fit.link}"),
    ]
    minus_2, aic, schwarz = section.criteria(fit)
    compared = ["Intercept\nOnly", "Intercept and\nCovariates"] if fit.intercept else _COMPARED
    tests = {
        "Likelihood Ratio": fit.tests["likelihood ratio"],
        "Score": fit.tests["score"],
        "Wald": fit.tests["wald"],
    }
    rows = []
    for label, row in section.parameters(fit):
        if not label.base or section.has_parameter(fit, label):
            rows.append(section.estimate_cells(label, row, 4))
            if fit.exponentiated:
                rows[-1].append("." if row is None else fixed(row.ratio, 3))
    heads = ["Parameter", "", "DF", "Estimate", "Standard\nError", "Wald\nChi-Square", "Pr > ChiSq"]
    return page(
        centred("The LOGISTIC Procedure"),
        section.information(fit, model),
        section.response_profile(fit),
        "" if fit.trials else centred(f"Probability modeled is {fit.response}={fit.outcomes[0]}."),
        section.class_levels(fit),
        section.convergence(fit),
        sas_table(
            "Model Fit Statistics",
            ["Criterion", *compared],
            [("AIC", *aic), ("SC", *schwarz), ("-2 Log L", *minus_2)],
        ),
        section.global_tests(fit, tests),
        section.effect_tests(fit, "Type 3 Analysis of Effects"),
        sas_table(
            "Analysis of Maximum Likelihood Estimates",
            [*heads, "Exp(Est)"] if fit.exponentiated else heads,
            rows,
            left=2,
        ),
        _odds_ratios(fit),
        _association(fit),
        fit.footer(),
    )


def genmod(fit: ModelSummary) -> Listing:
    """PROC GENMOD; under a robust variance, with its REPEATED statement."""
    model = [
        ("Distribution", _DISTRIBUTIONS[fit.family]),
        ("Link Function", {"cloglog": "CLL"}.get(fit.link, fit.link.title())),
        *_response(fit, "Dependent Variable"),
        ("Scale Weight Variable", fit.weight),
    ]
    sections = [centred("The GENMOD Procedure"), section.information(fit, model)]
    sections.append(section.class_levels(fit))
    if fit.family == "binomial":
        modelled = f"{fit.response}='{fit.outcomes[0]}'"
        sections.append(section.response_profile(fit))
        if not fit.trials:
            sections.append(centred(f"PROC GENMOD is modeling the probability that {modelled}."))
    sections += _gee(fit) if fit.clusters else _likelihood(fit)
    return page(*sections, fit.footer())


def phreg(fit: ModelSummary) -> Listing:
    """PROC PHREG, with the limits that its RISKLIMITS option adds."""
    found, rows, robust = fit.statistics, fit.nobs, bool(fit.clusters)
    model = [
        *(("Dependent Variable", name) for name in fit.times),
        ("Censoring Variable", fit.response),
        ("Censoring Value(s)", fit.outcomes[1]),
        ("Weight Variable", fit.weight),
        ("Ties Handling", fit.link.upper()),
    ]
    censored = rows - found["events"]
    minus_2, aic, schwarz = section.criteria(fit)
    kind = " (Model-Based)" if robust else ""
    tests = {"Likelihood Ratio": fit.tests["likelihood ratio"], f"Score{kind}": fit.tests["score"]}
    tests |= {"Score (Sandwich)": fit.tests["robust score"]} if robust else {}
    tests |= {f"Wald{kind}": fit.tests["model wald"]}
    tests |= {"Wald (Sandwich)": fit.tests["wald"]} if robust else {}
    table = []
    for label, row in section.parameters(fit):
        if not label.base:
            cells = section.estimate_cells(label, row, 5)
            inflation = "." if row is None else fixed(row.se_inflation, 3)
            cells.insert(5, inflation if robust else "")
            table.append(cells + (section.ratio(fit, label) or ["."] * 3))
    heads = ["Parameter", "", "DF", "Parameter\nEstimate", "Standard\nError"]
    heads.append("StdErr\nRatio" if robust else "")
    heads += ["Chi-Square", "Pr > ChiSq", "Hazard\nRatio", f"{percent(fit.alpha)}\nLower", "Upper"]
    title, notes = "Analysis of Maximum Likelihood Estimates", []
    if robust:
        title += "\nwith Sandwich Variance Estimate"
        notes.append("Only the sandwich tests allow for clusters and weights.")
    return page(
        centred("The PHREG Procedure"),
        section.information(fit, model),
        section.class_levels(fit),
        sas_table(
            "Summary of the Number of Event and Censored Values",
            ["Total", "Event", "Censored", "Percent\nCensored"],
            [(str(rows), str(found["events"]), str(censored), fixed(found["percent_censored"], 2))],
            left=0,
        ),
        section.convergence(fit),
        sas_table(
            "Model Fit Statistics",
            ["Criterion", *_COMPARED],
            [("-2 LOG L", *minus_2), ("AIC", *aic), ("SBC", *schwarz)],
        ),
        section.global_tests(fit, tests),
        section.effect_tests(fit, "Type 3 Tests"),
        sas_table(title, heads, table, left=2) if table else "",
        fit.footer(*notes),
    )


def _response(fit: ModelSummary, heading: str) -> list[tuple[str, str | None]]:
    if not fit.trials:
        return [(heading, fit.response)]
    return [
        (f"Response Variable ({part})", name)
        for part, name in zip(("Events", "Trials"), fit.trials, strict=True)
    ]


def odds_ratio_rows(fit: ModelSummary) -> list[tuple[str, Label]]:
    """The columns that have an odds ratio, each with what SAS calls it."""
    rows = []
    for label in fit.labels:
        if fit.link == "logit" and label.name in fit.reference_ratios.index:
            name, level = label.parts[0]
            if level is None:
                rows.append((name, label))
            elif (reference := fit.classes[name].reference) not in (None, level):
                rows.append((f"{name} {level} vs {reference}", label))
    return rows if fit.intercept else [row for row in rows if not _own_level(fit, row[1])]


def _own_level(fit: ModelSummary, label: Label) -> bool:
    """Whether no level of its variable is left out, so that it is compared with none."""
    return bool(label.levels) and not any(x.base for x in fit.labels if x.term == label.term)


def _odds_ratios(fit: ModelSummary) -> str:
    rows = [[text, *(section.ratio(fit, label) or ())] for text, label in odds_ratio_rows(fit)]
    heads = ["Effect", "Point\nEstimate", f"{percent(fit.alpha)} Wald\nConfidence", "Limits"]
    return sas_table("Odds Ratio Estimates", heads, rows) if rows else ""


def _association(fit: ModelSummary) -> str:
    found = fit.statistics
    if not found["pairs"] or not fit.slopes:
        return ""
    rows = [
        ("Percent Concordant", fixed(found["percent_concordant"], 1), "Somers' D", "somers_d"),
        ("Percent Discordant", fixed(found["percent_discordant"], 1), "Gamma", "gamma"),
        ("Percent Tied", fixed(found["percent_tied"], 1), "Tau-a", "tau_a"),
        ("Pairs", str(found["pairs"]), "c", "c"),
    ]
    title = "Association of Predicted Probabilities and Observed Responses"
    return sas_table(title, [], [(a, b, f"{c:9}", fixed(found[key], 3)) for a, b, c, key in rows])


def _genmod_rows(fit: ModelSummary) -> list[list[str]]:
    table = []
    for label, row in section.parameters(fit):
        if label.base and not section.has_parameter(fit, label):
            continue
        cells = [section.effect(label), " ".join(label.levels)]
        cells += [] if fit.clusters else ["0" if row is None else "1"]
        if row is None:
            table.append([*cells, *["0.0000"] * 4, ".", "."])
            continue
        cells += [fixed(v, 4) for v in (row.estimate, row.std_error, row.conf_low, row.conf_high)]
        statistic = row.statistic if fit.clusters else row.chi2
        table.append([*cells, fixed(statistic, 2), sas_p(row.p_value)])
    return table


def _gee(fit: ModelSummary) -> list[str]:
    correlation = [("Correlation", sas_best(fit.statistics.get("correlation", 0), 12))]
    exchangeable = "correlation" in fit.statistics
    model = [
        ("Correlation Structure", "Exchangeable" if exchangeable else "Independent"),
        ("Subject Effect", f"{fit.cluster or 'row'} ({fit.clusters} levels)"),
        ("Number of Clusters", str(fit.clusters)),
        ("Maximum Cluster Size", str(fit.statistics["largest_cluster"])),
        ("Minimum Cluster Size", str(fit.statistics["smallest_cluster"])),
    ]
    heads = ["Parameter", "", "Estimate", "Standard\nError", f"{percent(fit.alpha)}\nConfidence"]
    title = "Analysis Of GEE Parameter Estimates\nEmpirical Standard Error Estimates"
    return [
        sas_table("GEE Model Information", [], model),
        sas_table("Exchangeable Working\nCorrelation", [], correlation) if exchangeable else "",
        sas_table(title, [*heads, "Limits", "Z", "Pr > |Z|"], _genmod_rows(fit), left=2),
    ]


def _likelihood(fit: ModelSummary) -> list[str]:
    found, normal, rows = fit.statistics, fit.family == "gaussian", []
    if (fit.family != "binomial" or fit.trials) and "scaled_deviance" in found:
        df = str(found["residual_df"])
        for name, key in _GOODNESS.items():
            rows.append((name, df, fixed(found[key], 4), fixed(found[f"{key}_per_df"], 4)))
    rows += [(name, "", fixed(found[key], 4), "") for name, key in _CRITERIA.items()]
    last = [fixed(found[key], 4) for key in ("scale", "scale_se", "scale_low", "scale_high")]
    table = [*_genmod_rows(fit), ["Scale", "", "1" if normal else "0", *last, "", ""]]
    heads = ["Parameter", "", "DF", "Estimate", "Standard\nError"]
    heads += [f"Wald {percent(fit.alpha)}\nConfidence", "Limits", "Wald\nChi-Square", "Pr > ChiSq"]
    how = "estimated by maximum likelihood" if normal else "held fixed"
    if not normal and found["scale"] != 1:
        how = "estimated by the square root of a statistic over its degrees of freedom"
    return [
        sas_table(
            "Criteria For Assessing Goodness Of Fit", ["Criterion", "DF", "Value", "Value/DF"], rows
        ),
        sas_table("Analysis Of Maximum Likelihood Parameter Estimates", heads, table, left=2),
        f"NOTE: The scale parameter was {how}.",
    ]
