# Writes r_simulated.json: a simulated cohort, and what R computes from it.
# Usage, from this folder: Rscript r_simulated.R
# Needs survival, sandwich, geepack, Hmisc, MASS, nnet and jsonlite.
suppressMessages({library(survival); library(sandwich)})
set.seed(1)

# One row for each subject and period t. V and G are baseline covariates, and L varies. The
# treatments are A (started once), B (on and off), M (three levels) and X (continuous). E says
# whether A can start, and is a toss. D is missing on a row with dropout C. s is a sampling weight,
# and sub marks a subcohort of 30%.
subject <- function(id, sub) {
  V <- round(rnorm(1), 2); G <- sample(3, 1); s <- sample(3, 1); L <- rnorm(1); A <- B <- 0; rows <- NULL
  for (t in 0:7) {
    L <- round(0.6 * L - 0.4 * A + 0.8 * rnorm(1), 2)
    E <- rbinom(1, 1, 0.8)
    A <- max(A, E * rbinom(1, 1, plogis(-1.8 + 0.5 * L + 0.3 * V)))
    B <- rbinom(1, 1, plogis(-0.5 + B + 0.4 * L))
    M <- findInterval(0.3 * L + 0.3 * V + rlogis(1), c(-0.7, 0.7))
    X <- round(0.15 * L + 0.3 * V + rnorm(1), 2)
    C <- rbinom(1, 1, plogis(-3 + 0.4 * L))
    D <- if (C) NA else rbinom(1, 1, plogis(-2.9 + 0.5 * L + 0.4 * V + 0.2 * (G - 2) - 0.4 * A))
    rows <- rbind(rows, data.frame(id, t, stop = t + 1, V, G, s, sub, L, E, A, B, M, X, C, D))
    if (C || D) break
  }
  rows
}
d <- do.call(rbind, Map(subject, 1:400, sample(rep(1:0, c(120, 280)))))
out <- list(made_with = paste(R.version.string, "survival", packageVersion("survival")), cohort = as.list(d))

tight <- glm.control(epsilon = 1e-14, maxit = 200)
exact <- coxph.control(eps = 1e-12, toler.chol = 1e-14, iter.max = 100)
previous <- function(x) ave(x, d$id, FUN = function(v) c(0, head(v, -1)))
product <- function(x) ave(x, d$id, FUN = cumprod)
d <- transform(d, lagA = previous(A), lagB = previous(B), died = 1 * (D %in% 1), one = 1)
untreated <- d$lagA == 0
shown <- seq(1, nrow(d), by = 50)

# Weights. A model returns the probability or density of each row's observed value.
binary <- function(link = "logit", weight = "one") function(formula, rows) {
  rows$w <- rows[[weight]]
  fit <- glm(formula, quasibinomial(link), rows, weights = w, control = tight)
  dbinom(fit$y, 1, fitted(fit))
}
normal <- function(formula, rows) with(summary(lm(formula, rows)), dnorm(residuals, 0, sigma))
observed <- function(fit, rows) fitted(fit)[cbind(seq_len(nrow(rows)), rows$M + 1)]
multinomial <- function(formula, rows) observed(nnet::multinom(formula, rows, reltol = 1e-16, trace = FALSE), rows)
ordinal <- function(link) function(formula, rows)
  observed(MASS::polr(formula, rows, method = link, control = list(reltol = 1e-16)), rows)
cox <- function(ties) function(formula, rows) {
  fit <- coxph(formula, rows, ties = ties, control = exact, model = TRUE)
  H <- with(basehaz(fit, centered = FALSE), stepfun(time, c(0, hazard)))
  stays <- exp(-(H(rows$stop) - H(rows$t)) * exp(predict(fit, reference = "zero")))
  ifelse(fit$y[, "status"] == 1, 1 - stays, stays)
}
# Each row's factor: the numerator's model over the same with L, and 1 outside `modelled`.
ratio <- function(numerator, model, modelled = TRUE) {
  rows <- d[modelled, ]
  replace(d$one, modelled, model(numerator, rows) / model(update(numerator, . ~ . + L), rows))
}
# The same for staying uncensored, which on a row with dropout is not the observed value.
staying <- function(model) function(formula, rows) abs(rows$C - model(formula, rows))

factors <- list(
  baseline = ratio(B ~ V, binary(), d$t == 0),
  censoring = ratio(C ~ A + V + t, staying(binary())),
  lost_after = ave(ratio(C ~ A + V + t, staying(binary()), !d$died), d$id, FUN = function(v) c(1, head(v, -1))),
  unstabilized = replace(d$one, untreated, 1 / binary()(A ~ V + t + L, d[untreated, ])),
  eligible = ratio(A ~ V + t, binary(), untreated & d$E == 1),
  by = ratio(B ~ V + t, binary(), d$lagB == 0) * ratio(B ~ V + t, binary(), d$lagB == 1),
  sampling_weights = ratio(A ~ V + t, binary(weight = "s"), untreated),
  gaussian = ratio(X ~ V + t, normal),
  multinomial = ratio(factor(M) ~ V + t, multinomial))
for (link in c("logit", "probit", "cloglog")) {
  factors[[paste("initiation", link)]] <- ratio(A ~ V + t, binary(link), untreated)
  factors[[paste("repeated", link)]] <- ratio(B ~ lagB + V + t, binary(link))
  factors[[paste("ordinal", link)]] <- ratio(factor(M) ~ V + t, ordinal(sub("logit", "logistic", link)))
}
for (ties in c("breslow", "efron")) {
  factors[[paste("cox initiation", ties)]] <- ratio(Surv(t, stop, A) ~ V, cox(ties), untreated)
  factors[[paste("cox censoring", ties)]] <- ratio(Surv(t, stop, C) ~ A + V, staying(cox(ties)))
}
describe <- function(w) c(mean(w), sd(w), range(w), w[shown])
out$weights <- lapply(factors, function(x) describe(product(x)))

# Outcome models, under the weights for initiation and censoring.
d$sw <- product(factors$`initiation logit` * factors$censoring)
d$capped <- with(list(limit = quantile(d$sw, c(0.01, 0.99), type = 2)), pmin(pmax(d$sw, limit[1]), limit[2]))
d$repeated <- product(factors$`repeated logit` * factors$censoring)
d$cumB <- ave(d$B, d$id, FUN = cumsum)
seen <- d[d$C == 0, ]
se <- function(variance) unname(sqrt(diag(variance)))
generalised <- function(formula, family, rows, weight) {
  rows$w <- rows[[weight]]
  environment(formula) <- environment()
  fit <- suppressWarnings(glm(formula, family, rows, weights = w, control = tight))
  fit <- suppressWarnings(update(fit, start = coef(fit)))  # so that the variance is taken at the maximum
  list(coef = unname(coef(fit)), model = se(vcov(fit)),
       robust = se(vcovCL(fit, rows$id, type = "HC0", cadjust = FALSE)),
       stata = se(vcovCL(fit, rows$id, type = if (family$family == "gaussian") "HC1" else "HC0")))
}
partial <- function(formula, rows, weight, ties) {
  rows$w <- rows[[weight]]
  fit <- coxph(formula, rows, weights = w, cluster = id, ties = ties, control = exact)
  list(coef = unname(coef(fit)), model = se(fit$naive.var), robust = se(fit$var), loglik = fit$loglik[2])
}
pooled <- D ~ A + V + t
out$pooled <- generalised(pooled, binomial(), seen, "sw")
out$pooled$geeglm <- se(vcov(suppressWarnings(
  geepack::geeglm(pooled, binomial, seen, weights = sw, id = id, control = geepack::geese.control(epsilon = 1e-12)))))
out$truncated <- generalised(pooled, binomial(), seen, "capped")
out$cumulative <- generalised(D ~ cumB + B + A + V + t, binomial(), seen, "repeated")
out$risks <- lapply(c(never = 0, always = 1), function(a) {
  hazards <- sapply(0:7, function(t) plogis(cbind(1, a, d$V[d$t == 0], t) %*% out$pooled$coef))
  1 - rowMeans(apply(1 - hazards, 1, cumprod))
})
for (ties in c("breslow", "efron")) out$partial[[ties]] <- list(
  plain = partial(Surv(t, stop, D) ~ A + V, seen, "sw", ties),
  stratified = partial(Surv(t, stop, D) ~ A + V + strata(G), seen, "sw", ties))
out$end_of_study <- generalised(L ~ A + V, gaussian(), seen[seen$t == 7, ], "sw")

# A case-cohort design with weights. Cases count 1 in the weight models, and other members 1/0.3.
d$case <- ave(d$died, d$id, FUN = max)
d$sampling <- ifelse(d$case == 1, 1, d$sub / 0.3)
sampled <- d$sampling > 0
d$cc <- product(ratio(A ~ V + t, binary(weight = "sampling"), untreated & sampled))
rows <- transform(d[sampled & d$C == 0, ], inverse = cc * sampling, barlow = cc * ifelse(D == 1, 1, 1 / 0.3))
members <- subset(rows, sub == 1 | D == 1)  # a row spans one event time, so none needs splitting
model <- Surv(t, stop, D) ~ A + V
# Under Self-Prentice, an offset keeps the other cases out of their own risk sets, as in cch.
out$case_cohort <- list(
  prentice = partial(model, members, "cc", "breslow"),
  `self-prentice` = partial(update(model, ~ . + offset(-100 * (1 - sub))), members, "cc", "breslow"),
  barlow = partial(model, members, "barlow", "breslow"),
  `inverse-sampling` = partial(model, rows, "inverse", "breslow"),
  pooled = generalised(pooled, binomial(), rows, "inverse"))

# What the SAS and Stata statements compute, with the column s as their weight.
seen$years <- seen$stop / 4
out$statements <- list(
  logistic = generalised(D ~ A + V + t + factor(G), binomial(), seen, "s"),
  poisson = generalised(M ~ A + V + offset(log(years)), poisson(), seen, "s"),
  linear = generalised(X ~ A + V, gaussian(), seen, "s"),
  breslow = partial(Surv(t, stop, D) ~ A + V + strata(G), seen, "s", "breslow"),
  efron = partial(Surv(t, stop, D) ~ A + V + strata(G), seen, "one", "efron"),
  moments = c(mean(d$L), sd(d$L)),
  percentiles = unname(quantile(d$L, c(0.01, 0.25, 0.5, 0.99), type = 2)),
  centiles = unname(quantile(d$L, c(0.01, 0.25, 0.5, 0.99), type = 6)))
knots <- quantile(d$L, c(0.05, 0.275, 0.5, 0.725, 0.95), type = 2, names = FALSE)
out$spline <- list(knots = knots, basis = unname(Hmisc::rcspline.eval(d$L[shown], knots)[, ]))

# One line for each vector.
writeLines(gsub(", ", ",", jsonlite::toJSON(out, auto_unbox = TRUE, digits = I(13), pretty = TRUE, na = "null")),
           "r_simulated.json")
