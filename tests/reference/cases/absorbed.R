# Several absorbed factors, against the same terms as factors.
slopes <- function(fit, names, covariance = vcov(fit)) estimates(coef(fit)[names], covariance[names, names, drop = FALSE])
fit <- lm(y ~ x + z + firm + factor(year), d, weights = w)
command <- 'regress "y ~ x + z + absorb(firm) + absorb(year)" rows.csv --weights w'
case(command, slopes(fit, c("x", "z")), df_residual = fit$df.residual, log_likelihood = c(logLik(fit)), aic = AIC(fit),
     r_squared = summary(fit)$r.squared)
case(paste(command, "--cluster g --se hc1"), slopes(fit, c("x", "z"), vcovCL(fit, ~g, type = "HC1")))
case(paste(command, "--se hc1"), slopes(fit, c("x", "z"), vcovHC(fit, "HC1")))
case("predict {0} rows.csv", saved = command, field(unname(fitted(fit))[1:5], "estimate", "predictions"))
for (schema in 2:3) case(sprintf("predict ../saved/schema-%d-crossed.json rows.csv", schema), field(unname(fitted(fit))[1:5], "estimate", "predictions"))

fit <- lm(y ~ x + firm + interaction(g, year, drop = TRUE) + factor(w), d)
command <- 'regress "y ~ x + absorb(firm) + absorb(g:year) + absorb(w) + absorb(g)" rows.csv'
case(command, slopes(fit, "x"), df_residual = fit$df.residual)
case("predict {0} rows.csv", saved = command, field(unname(fitted(fit))[1:5], "estimate", "predictions"))

fit <- glm(count ~ x + z + firm + factor(year) + offset(log(exposure)), poisson, d, control = tight)
case('regress "count ~ x + z + absorb(firm) + absorb(year) + offset(log(exposure))" rows.csv --family poisson --drop1',
     slopes(fit, c("x", "z")), deviance = deviance(fit), aic = AIC(fit), `term_tests/z/statistic` = drop1(fit, test = "LRT")["z", "LRT"])
fit <- glm(cbind(successes, trials - successes) ~ x + firm + g, binomial("probit"), d, control = tight)
case('regress "cbind(successes, trials - successes) ~ x + absorb(g) + absorb(firm)" rows.csv --family probit --ml', slopes(fit, "x"))
fit <- glm.nb(spread ~ x + firm + factor(year), d, control = glm.control(1e-12, 200))
case('regress "spread ~ x + absorb(firm) + absorb(year)" rows.csv --family negative_binomial --ml', slopes(fit, "x"), theta = fit$theta)
fit <- survreg(Surv(time, status) ~ x + z + firm + factor(year), d, control = survreg.control(rel.tolerance = 1e-13))
command <- 'regress "Surv(time, status) ~ x + z + absorb(firm) + absorb(year)" rows.csv --family weibull --ml'
case(command, slopes(fit, c("x", "z")), log_likelihood = c(logLik(fit)))
case(paste(command, "--se hc0"), slopes(fit, c("x", "z"), update(fit, robust = TRUE)$var |> `dimnames<-`(dimnames(vcov(fit)))))
