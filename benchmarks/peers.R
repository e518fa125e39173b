# The peers in R, for speed.py. Arguments: a CSV file, the baseline terms, the time-varying terms.
# The weights are those of the package ipw, which is not in Debian: its four glm fits and products.
suppressMessages({library(survival); library(sandwich)})
arguments <- commandArgs(trailingOnly = TRUE)
d <- read.csv(arguments[1])
baseline <- paste(arguments[2], "+ MONTH + S1 + S2 + S3")
varying <- paste(baseline, "+", arguments[3])

five <- function() {
  untreated <- ave(d$A, d$ID, FUN = function(a) c(0, head(a, -1))) == 0
  chance <- function(left, right, rows, value) {
    p <- fitted(glm(paste(left, right), binomial, d[rows, ]))
    replace(rep(1, nrow(d)), rows, ifelse(value[rows] == 1, p, 1 - p))
  }
  everyone <- rep(TRUE, nrow(d))
  ratio <- chance("A ~", baseline, untreated, d$A) / chance("A ~", varying, untreated, d$A) *
    chance("C ~ A +", baseline, everyone, 0 * d$C) / chance("C ~ A +", varying, everyone, 0 * d$C)
  d$sw <- ave(ratio, d$ID, FUN = cumprod)
  seen <- d[!is.na(d$D), ]
  fit <- glm(paste("D ~ A +", baseline), quasibinomial, seen, weights = sw)
  c(coef(fit)[["A"]], sqrt(vcovCL(fit, seen$ID, type = "HC0", cadjust = FALSE)["A", "A"]))
}
cox <- function(stop) function() {
  formula <- as.formula(paste("Surv(MONTH,", stop, ", D) ~ A +", arguments[2]))
  fit <- coxph(formula, d, weights = w, cluster = ID, ties = "breslow")
  c(coef(fit)[["A"]], sqrt(fit$var[1, 1]))
}
for (work in list(five, cox("STOP"), cox("EXACT"))) {
  seconds <- Inf
  for (run in 1:3) seconds <- min(seconds, system.time(result <- work())[["elapsed"]])
  cat(format(c(seconds, result), digits = 15), "\n")
}
