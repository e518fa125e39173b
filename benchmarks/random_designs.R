# R's side of random_designs.py, which runs it with the folder that holds the designs and their data.
# Needs survival, sandwich, MASS, nnet, Hmisc and jsonlite.
suppressMessages({library(survival); library(splines)})
folder <- commandArgs(trailingOnly = TRUE)[1]
options(na.action = "na.fail")
exact <- glm.control(epsilon = 1e-14, maxit = 200)

# A formula in which ipwsurv's own functions are defined. The rows of d are sorted by id and time.
with_history <- function(text, d) {
  by_subject <- function(x, f) ave(as.numeric(x), d$id, FUN = f)
  as.formula(text, env = list2env(list(
    lag = function(x, fill) by_subject(x, function(v) c(fill, head(v, -1))),
    cum = function(x) by_subject(x, cumsum),
    cumavg = function(x) by_subject(x, function(v) cumsum(v) / seq_along(v)),
    rcs = function(x, knots) Hmisc::rcspline.eval(x, knots, inclx = TRUE))))
}

# Terms are computed on all rows, and then the model is fitted to `rows`.
fit_on <- function(fitter, text, d, rows, weights, ...)
  do.call(fitter, list(with_history(text, d), data = d, subset = rows, weights = weights, ...))

# glm's own start can diverge under large weights, so it starts from the unweighted fit. It stops when
# the deviance settles, which under scoring is before the coefficients do.
fit_glm <- function(text, d, rows, weights, family) {
  fit <- fit_on("glm", text, d, rows, rep(1, nrow(d)), family = family, x = TRUE)
  start <- coef(fit)
  for (step in 1:20)
    start <- glm.fit(fit$x, fit$y, weights[rows], start, offset = fit$offset, family = family)$coefficients
  fit_on("glm", text, d, rows, weights, family = family, control = exact, start = start)
}

# multinom and polr stop at about six digits. Newton's method, on numerical derivatives, gives the rest.
polished <- function(theta, probabilities, weights) {
  terms <- function(theta) log(probabilities(theta))
  scores <- function(theta) apply(diag(1e-5, length(theta)), 1, function(h) (terms(theta + h) - terms(theta - h)) / 2e-5)
  score <- function(theta) colSums(weights * scores(theta))
  hessian <- optimHess(theta, function(theta) sum(weights * terms(theta)), score)
  for (step in 1:3) theta <- theta - solve(hessian, score(theta))
  probabilities(theta)
}

# The probability or density of each row's response; for censoring, of staying uncensored.
probability <- function(text, process, d, rows, weights) {
  if (process$family == "binomial") {
    fit <- fit_glm(text, d, rows, weights, quasibinomial(process$link))
    return(ifelse(fit$y == 1 & process$kind != "censoring", fitted(fit), 1 - fitted(fit)))
  }
  if (process$family == "gaussian") {
    fit <- fit_on("lm", text, d, rows, weights)
    return(dnorm(residuals(fit), sd = sigma(fit)))
  }
  text <- sub("^A", "factor(A)", text)
  frame <- do.call(model.frame, list(with_history(text, d), data = d, subset = rows))
  x <- model.matrix(terms(frame), frame)
  y <- d$A[rows] + 1
  if (process$family == "multinomial") {
    fit <- fit_on(nnet::multinom, text, d, rows, weights, reltol = 1e-14, maxit = 5000, trace = FALSE)
    return(polished(c(t(coef(fit))), function(theta) {
      odds <- cbind(1, exp(x %*% matrix(theta, ncol(x))))
      odds[cbind(seq_along(y), y)] / rowSums(odds)
    }, weights[rows]))
  }
  fit <- fit_on(MASS::polr, text, d, rows, weights, method = sub("logit", "logistic", process$link),
                control = list(reltol = 1e-14, maxit = 5000))
  cdf <- switch(process$link, logit = plogis, probit = pnorm, cloglog = function(q) -expm1(-exp(q)))
  offset <- if (is.null(model.offset(frame))) 0 else model.offset(frame)
  polished(c(fit$zeta, coef(fit)), function(theta) {
    eta <- drop(x[, -1, drop = FALSE] %*% theta[-(1:2)]) + offset
    cuts <- c(-Inf, theta[1:2], Inf)
    cdf(cuts[y + 1] - eta) - cdf(cuts[y] - eta)
  }, weights[rows])
}

process_weights <- function(process, d, sampling) {
  modelled <- switch(process$kind,
    initiation = ave(d$A, d$id, FUN = cumsum) - d$A == 0,
    baseline = !duplicated(d$id),
    rep(TRUE, nrow(d)))
  if (!is.null(process$eligible)) modelled <- modelled & eval(str2lang(process$eligible), d) == 1
  group <- if (is.null(process$by)) 0 else eval(str2lang(process$by), d)
  ratio <- rep(1, nrow(d))
  for (level in unique(group)) {
    rows <- modelled & group == level
    top <- if (is.null(process$numerator)) 1 else probability(process$numerator, process, d, rows, sampling)
    ratio[rows] <- top / probability(process$denominator, process, d, rows, sampling)
  }
  ave(ratio, d$id, FUN = cumprod)
}

fit_outcome <- function(outcome, d, weights) {
  rows <- !is.na(d$D)
  if (outcome$form == "cox") {
    fit <- fit_on("coxph", outcome$formula, d, rows, weights, cluster = d$id, ties = outcome$ties,
                  control = coxph.control(eps = 1e-12, toler.chol = 1e-14, iter.max = 100))
    return(list(coefficients = coef(fit), se = sqrt(diag(vcov(fit)))))
  }
  if (identical(outcome$rows, "last")) rows <- rows & !duplicated(d$id, fromLast = TRUE)
  family <- if (outcome$form == "pooled") quasibinomial() else
    switch(outcome$family, gaussian = gaussian, binomial = quasibinomial, poisson = quasipoisson)(outcome$link)
  fit <- fit_glm(outcome$formula, d, rows, weights, family)
  covariance <- sandwich::vcovCL(fit, cluster = d$id[rows], type = "HC0", cadjust = FALSE)
  list(coefficients = coef(fit), se = sqrt(diag(covariance)))
}

analyse <- function(design, d) {
  sorted <- order(d$id, d$month)
  d <- d[sorted, ]
  sampling <- if (is.null(design$sampling_weights)) rep(1, nrow(d)) else d[[design$sampling_weights]]
  weights <- Reduce(`*`, lapply(design$processes, process_weights, d, sampling))
  lapply(c(list(weights = weights[order(sorted)]), fit_outcome(design$outcome, d, weights * sampling)), unname)
}

designs <- jsonlite::read_json(file.path(folder, "designs.json"))
results <- lapply(seq_along(designs), function(j) tryCatch(
  suppressWarnings(analyse(designs[[j]], read.csv(file.path(folder, paste0(j - 1, ".csv"))))),
  error = function(e) list(refused = conditionMessage(e))))
jsonlite::write_json(results, file.path(folder, "results.json"), auto_unbox = TRUE, digits = I(17), na = "null")
