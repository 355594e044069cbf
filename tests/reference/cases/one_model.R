# What every regression has, whatever its family: both kinds of weight, censoring on either side, leverages and quantiles.
repeated <- d[rep(seq_len(nrow(d)), d$w), ]
fit <- lm(y ~ x + g, repeated)
case('regress "y ~ x + g" rows.csv --weights w --weight-kind counts --drop1', of_model(fit), n = nrow(repeated),
     log_likelihood = c(logLik(fit)), r_squared = summary(fit)$r.squared,
     field(setNames(drop1(fit, test = "F")$`F value`[-1], c("x", "g")), "statistic", "term_tests"))
case('regress "y ~ x + g" rows.csv --weights w --weight-kind counts --se hc3', of_model(fit, vcovHC(fit, "HC3")))
fit <- glm(size ~ x, Gamma("log"), repeated, control = tight)
shape <- gamma.shape(fit, it.lim = 100, eps.max = 1e-10)$alpha
case('regress "size ~ x" rows.csv --family gamma --link log --weights w --weight-kind counts', of_model(fit),
     df_residual = fit$df.residual, null_deviance = fit$null.deviance,
     log_likelihood = sum(dgamma(repeated$size, shape, shape / fitted(fit), log = TRUE)))

fit <- maximise(function(p) sum(dnorm(d$y, predictor(~x, p), exp(predictor(~z, p, "sd.")) / sqrt(d$w), log = TRUE)),
                c(zeros(~x, intercept = 2), zeros(~z, "sd.")))
case('regress "y ~ x; sd ~ z" rows.csv --weights w', of_maximum(fit), n = nrow(d), tolerance = 1e-5)
fit <- maximise(function(p) {
  shape <- d$w * exp(predictor(~z, p, "shape."))
  sum(dgamma(d$size, shape, shape / exp(predictor(~x, p)), log = TRUE))
}, c(zeros(~x, intercept = 1), zeros(~z, "shape.")))
case('regress "size ~ x; shape ~ z" rows.csv --family gamma --link log --weights w --weight-kind precision',
     of_maximum(fit), tolerance = 1e-5)

fit <- glm(spread ~ x + g, negative.binomial(3), d, control = tight)
case('regress "spread ~ x + g" rows.csv --family negative_binomial --fix theta=3', of_model(fit, vcov(fit, dispersion = 1)),
     theta = 3, aic = AIC(fit), null_deviance = fit$null.deviance)

fit <- survreg(Surv(pmax(y, 2), y > 2, type = "left") ~ x, d, dist = "gaussian", control = list(rel.tolerance = 1e-13))
tobit <- c(estimates(coef(fit), vcov(fit)[1:2, 1:2]), log_likelihood = fit$loglik[2], censored = sum(d$y <= 2))
case(r"(regress "Surv(pmax(y, 2), y > 2, type = 'left') ~ x" rows.csv --family gaussian)", tobit)
case(r"(regress "Surv(ifelse(y > 2, y, NA), pmax(y, 2), type = 'interval2') ~ x" rows.csv --family gaussian)", tobit)

# An exponential regression has one predictor, so each row has a leverage, by the observed information.
fit <- glm(status ~ x + offset(log(time)), poisson, d, control = tight)
case('regress "Surv(time, status) ~ x" rows.csv --family exponential --se hc3', estimates(-coef(fit), vcovHC(fit, "HC3")))

fit <- polr(factor(grade) ~ x, d, Hess = TRUE, control = list(reltol = 1e-14))
case('regress "grade ~ I(x + 1e9)" rows.csv --family ordinal', log_likelihood = c(logLik(fit)),
     estimates(c(`I(x + 1e+09)` = coef(fit)[[1]]), vcov(fit)[1, 1]), tolerance = 1e-4)

# A quantile or a chance at the fit's own dispersion, with its error from the coefficients alone.
predicted <- function(fit, f, covariance = vcov(fit)) {
  delta(list(at = coef(fit), covariance = covariance), function(p) f(exp(predictor(~x, p, rows = new))), "predictions")
}
fit <- glm(size ~ x, Gamma("log"), d, control = tight)
shape <- 1 / summary(fit)$dispersion
case("predict {0} new.csv --quantile 0.1,0.9", saved = 'regress "size ~ x" rows.csv --family gamma --link log',
     predicted(fit, function(mean) c(t(outer(mean, c(0.1, 0.9), function(mean, p) qgamma(p, shape, shape / mean))))))
fit <- glm.nb(spread ~ x, d, control = glm.control(1e-12, 100))
case("predict {0} new.csv --exceed 5", saved = 'regress "spread ~ x" rows.csv --family negative_binomial',
     predicted(fit, function(mean) unname(pnbinom(5, fit$theta, mu = mean, lower.tail = FALSE))))
fit <- glm(loss ~ x, statmod::tweedie(1.5, 0), d, control = tight)
dispersion <- summary(fit)$dispersion
above <- function(x, mean) sum(dpois(1:500, 2 * sqrt(mean) / dispersion) * pgamma(x, 1:500, 2 / dispersion / sqrt(mean), lower.tail = FALSE))
saved <- 'regress "loss ~ x" rows.csv --family tweedie --power 1.5'
case("predict {0} new.csv --exceed 4", saved = saved, predicted(fit, function(means) vapply(unname(means), above, 0, x = 4)))
upper_decile <- function(mean) uniroot(function(x) above(x, mean) - 0.1, c(0, 100), tol = 1e-13)$root
case("predict {0} new.csv --quantile 0.9", saved = saved, predicted(fit, function(means) vapply(unname(means), upper_decile, 0)))
