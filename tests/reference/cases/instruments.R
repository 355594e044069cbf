# Instruments, against AER, sandwich and clubSandwich, and against the definitions where no package has them.
# In rows.csv, `curve` moves with z.
suppressMessages(library(AER))
iv <- function(terms, instruments, flags = "") sprintf('regress "y ~ %s" rows.csv --instruments "%s" %s', terms, instruments, flags)
of_tests <- function(fit, ...) {
  tests <- summary(fit, diagnostics = TRUE, ...)$diagnostics
  c(`first_stage/0/statistic` = tests[1, "statistic"])
}

fit <- ivreg(y ~ curve + x + g | z + exposure + x + g, data = d)
case(iv("curve + x + g", "curve ~ z + exposure"), of_model(fit), of_tests(fit), intervals(coefci(fit)), r_squared = summary(fit)$r.squared,
     `overidentification/statistic` = summary(fit, diagnostics = TRUE)$diagnostics["Sargan", "statistic"], f_statistic = summary(fit)$waldtest[1])
case(iv("curve + x + g", "curve ~ z + exposure", "--se hc1"), of_model(fit, vcovHC(fit, "HC1")),
     `first_stage/0/statistic` = waldtest(lm(curve ~ x + g, d), lm(curve ~ z + exposure + x + g, d), vcov = function(m) vcovHC(m, "HC1"))$F[2])
case(iv("curve + x + g", "curve ~ z + exposure", "--se hc1 --cluster firm"), of_model(fit, vcovCL(fit, d$firm, type = "HC1")))
case(iv("curve + x + g", "curve ~ z + exposure", "--cluster firm"), of_model(fit, as.matrix(clubSandwich::vcovCR(fit, d$firm, type = "CR2"))), tolerance = 1e-2)

# Hansen's J is the least value of the two-step objective.
Z <- model.matrix(~ z + exposure + x + g, d)
X <- model.matrix(~ curve + x + g, d)
weight <- solve(crossprod(Z * residuals(fit)))
moments <- crossprod(Z, d$y - X %*% solve(t(X) %*% Z %*% weight %*% t(Z) %*% X, t(X) %*% Z %*% weight %*% t(Z) %*% d$y))
case(iv("curve + x + g", "curve ~ z + exposure", "--se hc0"), `overidentification/statistic` = drop(t(moments) %*% weight %*% moments))

weighted <- ivreg(I(y - x) ~ curve * g | z * g, data = d, weights = w)
case(iv("curve * g + offset(x)", "curve ~ z + z:g", "--weights w"), of_model(weighted))

panel <- ivreg(y ~ curve + x + firm + factor(year) | z + exposure + x + firm + factor(year), data = d)
within <- residuals(lm(y ~ firm + factor(year), d))
absorbed <- iv("curve + x + absorb(firm) + absorb(year)", "curve ~ z + exposure")
case(absorbed, estimates(coef(panel)[2:3], vcov(panel)[2:3, 2:3]), of_tests(panel), within_r_squared = 1 - sum(residuals(panel)^2) / sum(within^2))
case("predict {0} rows.csv", field(unname(fitted(panel)[1:5]), "estimate", "predictions"), saved = absorbed)
case('regress "y ~ curve + x + absorb(firm) + absorb(year)" rows.csv',
     within_r_squared = 1 - deviance(lm(y ~ curve + x + firm + factor(year), d)) / sum(within^2))

binary <- ivreg(y ~ I(curve > 5) + x | z + x, data = d)
case(iv("I(curve > 5) + x", "I(curve > 5) ~ z"), of_model(binary))

# LIML is the k-class estimate at the least eigenvalue of the two matrices of residuals.
left <- function(formula) residuals(lm(formula, d))
kappa <- min(eigen(solve(crossprod(left(cbind(y, curve) ~ z + exposure + x + g)), crossprod(left(cbind(y, curve) ~ x + g))))$values)
W <- X - kappa * residuals(lm(X ~ Z - 1))
b <- drop(solve(crossprod(W, X), crossprod(W, d$y)))
errors <- drop(d$y - X %*% b)
bread <- solve(crossprod(W, X))
case(iv("curve + x + g", "curve ~ z + exposure", "--estimator liml"), estimates(b, bread * sum(errors^2) / (n - 5)))
case(iv("curve + x + g", "curve ~ z + exposure", "--estimator liml --se hc0"), estimates(b, bread %*% crossprod(W * errors) %*% bread))

# Anderson and Rubin's interval inverts the F test of the instruments in a regression of y - b * x.
rubin <- function(b, ...) waldtest(lm(I(y - b * curve) ~ x, d), lm(I(y - b * curve) ~ x + z + exposure, d), ...)$`Pr(>F)`[2]
centre <- coef(ivreg(y ~ curve + x | z + exposure + x, data = d))[["curve"]]
for (flags in c("", "--se hc3")) {
  p <- function(b) if (flags == "") rubin(b) else rubin(b, vcov = function(m) vcovHC(m, "HC3"))
  ends <- sapply(c(-3, 3), function(reach) uniroot(function(b) p(b) - 0.05, sort(centre + c(0, reach)), tol = 1e-12)$root)
  case(iv("curve + x", "curve ~ z + exposure", paste("--ci anderson-rubin", flags)),
       `parameters/curve/lower` = ends[1], `parameters/curve/upper` = ends[2], `parameters/curve/p_value` = p(0))
}

# For an exogenous coefficient, x is one more instrument, and the test has its least value over the endogenous one.
fall <- function(value, b) {
  errors <- d$y - b * d$curve - value * d$x
  whole <- deviance(lm(errors ~ x + z + exposure, d))
  (deviance(lm(errors ~ 1)) - whole) / (whole / (n - 4))
}
least <- function(value) optimize(function(b) fall(value, b), centre + c(-3, 3), tol = 1e-10)$objective - 2 * qf(0.95, 2, n - 4)
slope <- coef(ivreg(y ~ curve + x | z + exposure + x, data = d))[["x"]]
ends <- sapply(c(-1, 1), function(reach) uniroot(least, sort(slope + c(0, reach)), tol = 1e-10)$root)
case(iv("curve + x", "curve ~ z + exposure", "--ci anderson-rubin"), `parameters/x/lower` = ends[1], `parameters/x/upper` = ends[2], tolerance = 1e-5)
case('test ../saved/schema-3-instruments.json "curve = 0"', statistic = coef(summary(fit))["curve", "t value"]^2)
