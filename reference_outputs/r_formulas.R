# Writes r_formulas.json: made-up data, and R's model matrix for each right side of a formula.
# Usage, from this folder: Rscript r_formulas.R
# Needs survival and jsonlite. `models` are on all rows, and `predictions` on rows 3 to 8.
library(splines)
i <- 1:24
d <- data.frame(
  x = round(50 + 20 * sin(i * 1.7), 2), z = round(3 + 2 * cos(i * 2.3), 3), w = (i * 7) %% 11,
  k = c(10, 20, 40)[(i * i + i %/% 4) %% 3 + 1], A = (i %/% 2) %% 2,
  g = letters[i %% 3 + 1], h = c("u", "v")[(i %/% 5) %% 2 + 1],
  halves = c(0.15, 0.25, 0.35, 0.45, 2.675, 1.005, 2.5, 3.5, -0.5, -1.15, 0.285, 1000),
  hole = ifelse(i %% 5 == 0, NA, (i * 5) %% 13), digits = c("10", "2", "7")[i %% 3 + 1])
d$stage <- factor(c("low", "mid", "high")[(i %/% 3) %% 3 + 1], c("low", "mid", "unused", "high"))
d$answer <- factor(c("yes", "no")[d$A + 1], c("yes", "no"))

lines <- function(text) strsplit(trimws(text), "\n")[[1]]
models <- lines(r"---(
x %in% g
g + x %in% g
x %in% g + g
h %in% g
(x + z) %in% (g + h)
x * z %in% g
x:z %in% g
x %in% z:w
g/x
g/h
(x + z)/(w + A)
x/z/w
x/z*w
x*z/w
g*h
g:h
x:g
x + x:g
g + g:h
0 + g
0 + g + h
0 + x + g:h
0 + g:x + h
g*h - g
g*h - g:h
(x + z + w)^2
(x + z + w + A)^3 - x:z
(x + z + w + A)^50
(g + h + x)^2
(x + z)^2:w
(x + z)*(w + A)
(x + z):(w + A)
x + (z - 1)
x - (z - 1)
x + (z - x)
x + z + -z
x + -1
-1 + x
x - 1 + 1
x - 0
x + 0
-x + z
x + x:I(z > 3)
x:factor(z > 3)
x:as.numeric(z > 3)
log(x)
log(x, 2)
log(x, base=10)
log(base=3, x=x)
log(x, z)
log(10, x)
floor(log(abs(halves), 10))
log2(x) + log10(z) + log1p(w)
exp(z) + sqrt(x=x) + abs(halves) + sign(halves)
floor(halves) + ceiling(halves)
round(halves)
round(halves, 1)
round(halves, digits=2)
round(x, -1)
round(x, 0.6)
round(x, w %% 2)
round(x, 400)
pmax(x, 50)
pmax(w, z, A * 7)
pmin(w, z, 4, x)
pmin(5, w)
pmax(w)
pmax(hole, w, na.rm=TRUE)
pmin(hole, z, 3, na.rm=T)
pmax(w, z, na.rm=FALSE)
ifelse(A, x, z)
ifelse(A == 1, no=x, yes=z)
ifelse(test=w > 3, yes=1, no=0)
ifelse(is.na(hole), 0, hole)
ifelse(w > 3, "many", "few")
ifelse(w > 3, g, "other")
ifelse(w > 3, "many", 0)
ifelse(w > 7, "c", ifelse(w > 3, "b", "a"))
ifelse(w > 3, as.character(stage), "other")
is.na(ifelse(w > 3, NA, w))
cut(w, c(-1, 3, 6, 10))
cut(w, c(6, -Inf, Inf, 3))
cut(w, c(0, 6, Inf), include.lowest=TRUE)
cut(w, c(0, 6, Inf), right=FALSE)
cut(w, c(0, 6, 10), NULL, TRUE, FALSE)
cut(w, c(-1, 3, 6, 10), FALSE)
cut(w, c(-1, 3, 6, 10), c("low", "mid", "high"))
cut(w, c(-1, 3, 6, 10), labels=c("out", "in", "out"))
cut(x, 3)
cut(w, 5, right=FALSE, dig.lab=5, ordered_result=FALSE)
cut(x, quantile(x), include.lowest=TRUE)
cut(x, c(-Inf, quantile(x, c(0.3, 0.6)), Inf))
cut(breaks=c(0, 4, 6) * 20, x=x / z * 2)
factor(k)
as.factor(k)
factor(k, c(40, 10, 20))
factor(k, levels=c("20", "40", "10", "5"))
factor(digits, levels=c(7, 2, 10))
factor(k, labels=c("z", "y", "a"))
factor(k, c(40, 20, 10), c("one", "two", "two"))
factor(k, labels="dose")
factor(k, exclude=NULL, ordered=FALSE, nmax=10)
factor(k, exclude=5)
factor(x=g, levels=c("c", "b", "a"))
factor(w > 3, levels=c(TRUE, FALSE))
is.na(factor(k, exclude=20))
is.na(factor(k, levels=c(10, 20)))
I(factor(k, labels=c("p", "q", "r")) == "q")
I(factor(k) == "20")
I(factor(answer, labels=c("p", "q")) == "q")
stage
relevel(stage, "high")
relevel(stage, 4)
relevel(factor(stage), 3)
relevel(factor(g), ref="b")
relevel(factor(g), 3)
relevel(factor(k), ref=2)
relevel(factor(k), ref="40")
relevel(relevel(factor(g), "b"), "c")
relevel(factor(g, levels=c("c", "b", "a")), ref=2)
relevel(factor(k, labels=c("p", "q", "r")), "q")
relevel(cut(w, c(-1, 3, 6, 10)), 2)
C(factor(k))
as.numeric(k)
as.numeric(digits)
as.numeric(factor(k))
as.integer(factor(g))
as.numeric(factor(digits))
as.numeric(factor(k, levels=c(40, 5, 10, 20)))
as.numeric(relevel(factor(k), "20"))
as.numeric(stage)
as.numeric(factor(stage))
as.numeric(as.factor(stage))
as.numeric(answer)
as.numeric(factor(w > 3))
as.numeric(cut(w, c(-1, 3, 6, 10)))
as.numeric(as.character(factor(k)))
as.integer(halves)
I(x - mean(x))
I(x - mean(x, 0.1))
I(x - mean(x, trim=0.5))
I(x - mean(hole, na.rm=TRUE))
I(x - median(hole, TRUE))
I(x / sd(x))
I(x / sd(hole, na.rm=TRUE))
I(x - min(x, 0))
I(x - max(w, z, 3))
I(x - max(c(w, z)))
I(x - min(hole, z, na.rm=TRUE))
I(x > quantile(x, 0.75))
I(x - quantile(hole, probs=0.3, na.rm=TRUE, names=FALSE))
I(x - quantile(z, 0.3, FALSE, FALSE, 6))
scale(x)
scale(x, TRUE, TRUE)
scale(x, center=TRUE, scale=FALSE)
scale(x, center=FALSE)
scale(x, FALSE, FALSE)
scale(x, 1, 1)
scale(x, center=40)
scale(x, scale=10)
scale(x, center=median(x), scale=2 * sd(x))
scale(x, T, F)
poly(x)
poly(x, 3)
poly(x, degree=2, simple=TRUE)
poly(z, 3, raw=TRUE)
poly(x, 2):A
bs(x)
bs(x, 5)
bs(x, df=4, degree=2)
bs(x, knots=c(55, 45))
bs(x, NULL, 50, 1)
bs(x, 5, NULL, 3, FALSE, c(0, 100))
0 + bs(x, df=6, intercept=TRUE)
bs(x, knots=quantile(x, 0.5), Boundary.knots=c(20, 80))
bs(pmax(w, 5), df=5)
ns(x, df=1)
ns(x, df=4)
ns(df=3, x=x, intercept=FALSE)
ns(x, df=NULL, knots=c(45, 55))
ns(x, knots=50, Boundary.knots=c(35, 65))
ns(x, df=3, Boundary.knots=quantile(x, c(0.1, 0.9)))
I(halves %% 2) + I(halves %/% 0.1)
I(-z^2) + I(2^-z) + I(z^2^0.5)
I(!w > 3 & A | z < 2)
I(k %in% c(10, c(40, 50)))
I(!g %in% c("a", "b"))
I(hole %in% c(NA, 2))
I(z * pi)
)---")
for (type in 1:9) for (p in c(0.25, 0.4375, 0.99))
  models <- c(models, sprintf("I(A - quantile(x, %s, type=%d))", p, type))
predictions <- c("scale(x, center=FALSE)", "poly(x, 3)", "bs(x, df=5)", "ns(x, df=3)")

tt <- survival::coxph(survival::Surv(x, A) ~ w + tt(w), d, tt = function(w, t, ...) w * log(t),
                      eps = 1e-11)

columns <- function(matrix) unname(t(matrix))
on_all <- function(right) columns(model.matrix(lm(as.formula(paste("z + 1 ~", right)), d)))
on_some <- function(right) {
  terms <- terms(model.frame(as.formula(paste("~", right)), d))
  columns(model.matrix(terms, model.frame(terms, d[3:8, ])))
}
entries <- function(rights, f)
  paste0(vapply(rights, function(right) paste0(jsonlite::toJSON(right, auto_unbox = TRUE), ": ",
    jsonlite::toJSON(f(right), digits = I(15))), ""), collapse = ",\n")
writeLines(c(
  sprintf('{"made_with": "%s",', R.version.string),
  sprintf('"data": %s,', jsonlite::toJSON(d, dataframe = "columns", na = "null", digits = NA)),
  sprintf('"tt": %s,', jsonlite::toJSON(unname(coef(tt)), digits = I(15))),
  '"models": {', entries(models, on_all), "},",
  '"predictions": {', entries(predictions, on_some), "}}"), "r_formulas.json")
