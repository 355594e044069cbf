# Tests under sandwich errors, two-way clusters, and peaks that a plain search misses.
wald <- function(fit, covariance, names) {
  b <- coef(fit)[names]
  drop(b %*% solve(covariance[names, names], b))
}
fit <- lm(y ~ x + g, d)
v <- vcovHC(fit, "HC3")
case('regress "y ~ x + g" rows.csv --se hc3 --drop1', f_statistic = wald(fit, v, c("x", "gb", "gc")) / 3,
     field(c(x = wald(fit, v, "x"), g = wald(fit, v, c("gb", "gc")) / 2), "statistic", "term_tests"),
     field(c(g = pf(wald(fit, v, c("gb", "gc")) / 2, 2, fit$df.residual, lower.tail = FALSE)), "p_value", "term_tests"))
fit <- lm(y ~ x, d)
case('regress "y ~ x" rows.csv --cluster firm,year', of_model(fit, vcovCL(fit, ~firm + year, "HC1")))
fit <- glm(count ~ x + g, poisson, d, control = tight)
v <- vcovCL(fit, ~firm, "HC1")
case('regress "count ~ x + g" rows.csv --family poisson --cluster firm --se hc1 --drop1',
     field(c(x = wald(fit, v, "x"), g = wald(fit, v, c("gb", "gc")) / 2), "statistic", "term_tests"))
fit <- glm(event ~ x, binomial("probit"), d, control = tight)
case('regress "event ~ x" rows.csv --family probit --cluster firm,year --se hc0', of_model(fit, vcovCL(fit, ~firm + year, "HC0")),
     tolerance = 1e-5)

# Five rows are moved far along x, where least squares follows them.
far <- with(d, x + 15 * (firm == "f01"))
fit <- maximise(function(p) sum(dcauchy(d$heavy, p[1] + p[2] * far, p[3], log = TRUE)), c(a = 2, b = 1, scale = 1))
case(r"[regress "heavy ~ I(x + 15*(firm == 'f01'))" rows.csv --family cauchy]", log_likelihood = fit$value,
     `parameters/1/estimate` = fit$at[["b"]])
