# What the fits in tests/saved/ that are of this folder's data must predict, in this and every later version.
# Each was written by a version with that schema, from the command beside it, and is never written again.
predicts <- function(name, expected, flags = "", ...) {
  for (schema in 1:3) case(trimws(sprintf("predict ../saved/schema-%d-%s.json new.csv %s", schema, name, flags)), expected, ...)
}
values <- function(values) field(unname(values), "estimate", "predictions")
with_errors <- function(fit) {
  predicted <- predict(fit, new, type = "response", se.fit = TRUE)
  estimates(unname(predicted$fit), diag(predicted$se.fit^2), "predictions")
}

# regress 'spread ~ x + g' rows.csv --family negative_binomial
predicts("negative-binomial", with_errors(glm.nb(spread ~ x + g, d, control = tight)), tolerance = 1e-5)
# regress 'loss ~ x + g' rows.csv --family tweedie --power 1.5
predicts("tweedie", with_errors(glm(loss ~ x + g, statmod::tweedie(1.5, 0), d, control = tight)))
# regress 'count ~ x + offset(log(exposure)) + absorb(firm)' rows.csv --family poisson
predicts("absorbed", values(predict(glm(count ~ x + offset(log(exposure)) + firm, poisson, d, control = tight), new, "response")))
# regress 'Surv(time, status) ~ x + absorb(firm)' rows.csv --family weibull --ml
predicts("absorbed-survival", values(predict(survreg(Surv(time, status) ~ x + firm, d), new, "quantile", p = 0.5)), "--quantile 0.5")

# regress 'y ~ x + g; sd ~ z' rows.csv
normal <- function(f, at, p, rows, ...) f(at, predictor(~ x + g, p, rows = rows), exp(predictor(~z, p, "sd.", rows = rows)), ...)
fit <- maximise(function(p) sum(normal(dnorm, d$y, p, d, log = TRUE)), c(zeros(~ x + g, intercept = 2), zeros(~z, "sd.")))
predicts("distributional", delta(fit, function(p) normal(qnorm, 0.9, p, new), "predictions"), "--quantile 0.9")

# regress 'visits ~ x; zero ~ z' rows.csv --family poisson --zero inflated
fit <- pscl::zeroinfl(visits ~ x | z, d, reltol = 1e-15)
predicts("inflated", values(predict(fit, new)), tolerance = 1e-5)

# regress 'two ~ x' rows.csv --components 2
fit <- maximise(function(p) {
  sum(log(p[1] * dnorm(d$two, p[2] + p[3] * d$x, p[4]) + (1 - p[1]) * dnorm(d$two, p[5] + p[6] * d$x, p[7])))
}, c(a = 0.4, b = 1, c = 0.5, d = 0.5, e = 6, f = -0.5, g = 1))
predicts("mixture-of-lines", delta(fit, function(p) p[[1]] * (p[[2]] + p[[3]] * new$x) + (1 - p[[1]]) * (p[[5]] + p[[6]] * new$x), "predictions"))

# fit normal rows.csv --column two --components 2
fit <- maximise(function(p) sum(log(p[1] * dnorm(d$two, p[2], p[3]) + (1 - p[1]) * dnorm(d$two, p[4], p[5]))), c(a = 0.4, b = 1, c = 0.7, d = 6, e = 1))
beyond <- function(p) p[[1]] * pnorm(3, p[2], p[3], FALSE) + (1 - p[[1]]) * pnorm(3, p[4], p[5], FALSE)
predicts("mixture", delta(fit, beyond, "predictions"), "--exceed 3")

# regress 'grade ~ x + z' rows.csv --family multinomial, and the same with --family ordinal
predicts("multinomial", values(c(t(predict(nnet::multinom(grade ~ x + z, d, trace = FALSE, reltol = 1e-15), new, "probs")))), tolerance = 1e-5)
predicts("ordinal", values(c(t(predict(polr(factor(grade) ~ x + z, d, control = list(reltol = 1e-15)), new, "probs")))), tolerance = 1e-5)

# mle 'curve ~ top * z / (half + z)' rows.csv
predicts("curve", values(predict(nls(curve ~ top * z / (half + z), d, c(top = 8, half = 0.7)), new)))
