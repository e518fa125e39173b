# Writes r_checks.json: further numbers from R that the tests compare with.
# Usage, from this folder: Rscript r_checks.R
# Needs survival, sandwich, MASS and jsonlite. nwtco ships with survival; `made` is built by
# arithmetic alone, so that tests/reference/test_r_checks.py can build the same rows.
suppressMessages({library(survival); library(sandwich); library(splines)})
out <- list(made_with = paste(R.version.string, "survival", packageVersion("survival")))
exact <- coxph.control(eps = 1e-12, toler.chol = 1e-14, iter.max = 100)

# Case-cohort estimators.
nwtco$age <- nwtco$age / 12
sample <- subset(nwtco, rel == 1 | in.subcohort)
model <- Surv(edrel, rel) ~ factor(stage) + factor(histol) + age
for (method in c("Prentice", "SelfPrentice", "LinYing"))
  out$cch[[method]] <- unname(coef(cch(model, sample, ~in.subcohort, ~seqno, cohort.size = 4028, method = method)))
out$cch$I.Borgan <- unname(coef(cch(model, sample, ~in.subcohort, ~seqno, stratum = ~instit,
                                    cohort.size = table(nwtco$instit), method = "I.Borgan")))
out$cch$II.Borgan <- unname(coef(cch(model, sample, ~in.subcohort, ~seqno, stratum = ~instit,
                                     cohort.size = table(nwtco$instit), method = "II.Borgan")))
# cch has no Barlow estimator: members count 1/fraction until just before their event, cases 1 at it.
before <- transform(subset(sample, in.subcohort), from = 0, to = edrel - 0.5 * rel, rel = 0, w = 4028 / 668)
during <- transform(subset(sample, rel == 1), from = edrel - 0.5, to = edrel, w = 1)
fit <- coxph(update(model, Surv(from, to, rel) ~ .), rbind(before, during), weights = w, cluster = seqno,
             ties = "breslow", control = exact)
out$barlow <- list(coef = unname(coef(fit)), se = sqrt(diag(fit$var)))

# Made-up rows with late entry, heavy ties, strata and weights that change from row to row.
i <- 0:599
made <- data.frame(id = i %/% 3, visit = i %% 3)
made <- within(made, {
  start <- id %% 4 + 5 * visit
  stop <- start + ifelse(visit == 2, 1 + id %% 7, 5)
  x <- sin(1.7 * i)
  a <- as.integer(cos(0.9 * id) > 0)
  g <- c("b", "a", "c")[1 + (id %/% 2) %% 3]
  z <- 2 + cos(2.3 * id)
  w <- 1.5 + sin(0.37 * i)
  event <- as.integer(visit == 2 & sin(3.1 * id) + 0.4 * x - 0.3 * a > -0.3)
  cause <- event * (1 + (id %% 5 < 2))
  y <- as.integer(sin(5.3 * i) + 0.3 * x > 0.6)
  k <- floor(2.5 + 2 * sin(7.7 * i) + 0.4 * x)
})
for (ties in c("breslow", "efron")) {
  fit <- coxph(Surv(start, stop, event) ~ a + x + strata(g), made, weights = w, cluster = id, ties = ties, control = exact)
  base <- basehaz(fit, centered = FALSE)
  base <- base[!duplicated(base[c("strata", "hazard")]) & base$hazard > 0, ]
  plain <- coxph(Surv(start, stop, event) ~ a + x + g, made, ties = ties, control = exact)
  single <- coxph(Surv(start, stop, event) ~ a, made, ties = ties, control = exact)
  curves <- summary(survfit(single, data.frame(a = 0:1)), times = c(12, 15, 18))
  weighted <- coxph(Surv(start, stop, event) ~ a + z, made, weights = w, ties = ties, control = exact)
  standardised <- function(value) {
    people <- transform(made[made$visit == 0, ], a = value)
    1 - rowMeans(summary(survfit(weighted, people[c("a", "z")]), times = c(12, 15, 18))$surv)
  }
  out[[ties]] <- list(
    coef = unname(coef(fit)), se = sqrt(diag(fit$var)), cumulative_hazard = base$hazard,
    score_residuals = unname(residuals(fit, "score", weighted = TRUE)[1:30, ]),
    zph = lapply(c(km = "km", identity = "identity", log = "log"), function(g) unname(cox.zph(plain, g)$table[, 1])),
    survival = unname(curves$surv), survival_se = unname(curves$std.err),
    risk_never = standardised(0), risk_always = standardised(1))
}
km <- summary(survfit(Surv(start, stop, event) ~ a, made, weights = w, id = id, robust = TRUE), times = c(12, 15, 18))
out$kaplan_meier <- list(survival = km$surv, se = km$std.err)
causes <- coxph(Surv(start, stop, factor(cause)) ~ a, made, id = id, ties = "breslow", control = exact)
incidence <- summary(survfit(causes, data.frame(a = 0:1), stype = 2), times = c(12, 15, 18))$pstate
out$incidence <- list(first = incidence[, , 2], second = incidence[, , 3])

tight <- glm.control(epsilon = 1e-15, maxit = 200)
families <- list(
  "binomial logit" = quasibinomial(), "binomial probit" = quasibinomial("probit"),
  "binomial cloglog" = quasibinomial("cloglog"), "binomial log" = quasibinomial("log"),
  "binomial identity" = quasibinomial("identity"), "poisson log" = quasipoisson(),
  "poisson identity" = quasipoisson("identity"), "gaussian identity" = gaussian(), "gaussian log" = gaussian("log"))
for (name in names(families)) {
  made$r <- if (startsWith(name, "binomial")) made$y else made$k
  fit <- glm(r ~ a + x, families[[name]], made, weights = w, control = tight,
             start = c(families[[name]]$linkfun(mean(made$r)), 0, 0))
  out$glm[[name]] <- list(coef = unname(coef(fit)),
                          se = unname(sqrt(diag(vcovCL(fit, made$id, type = "HC0", cadjust = FALSE)))))
}
for (terms in c("a*g", "g + g:x", "0 + g + x", "x:g", "g*factor(visit)", "(a + x + z)^2", "g/x", "a*x - x",
                "I(x^2) + I((x + z)^2) + log(z)", "I(x > 0 & z < 2) + I(!a)", "relevel(factor(g), ref='c')",
                "ns(x, df=4)", "ns(x, knots=c(-0.2, 0.5), Boundary.knots=c(-0.8, 0.8))", "a*ns(z, df=2)",
                "ns(x, df=3, Boundary.knots=c(-0.5, 0.9))", "poly(x, 3)", "scale(z) + I(x - mean(x))",
                "cut(z, c(0, 1.5, 2.5, Inf))", "I(g %in% c('a', 'c')) + pmin(z, 2)", "bs(x, df=5)"))
  out$formulas[[terms]] <- unname(coef(lm(as.formula(paste("k ~", terms)), made)))
for (link in c("logistic", "probit", "cloglog")) {
  fit <- suppressWarnings(MASS::polr(factor(k) ~ a + x, made, weights = w, method = link, control = list(reltol = 1e-16)))
  out$ordinal[[link]] <- unname(fitted(fit)[cbind(1:20, as.integer(factor(made$k))[1:20])])
}
writeLines(jsonlite::toJSON(out, auto_unbox = TRUE, digits = 13, pretty = TRUE), "r_checks.json")
