# Competing risks and the pairs of several curves, against survival and cmprsk. Rounded times give ties.
rows <- transform(d, when = ceiling(time), cause = status * (1 + (trials > 9)))
command <- function(formula, flags) sprintf('survival "Surv(ceiling(time), status * (1 + (trials > 9))) ~ %s" rows.csv --cause 1 %s', formula, flags)
of_curves <- function(fit, limit = NULL) {
  at <- summary(fit, times = c(3, 9))
  paths <- sprintf("curves/%s/times/%d/", sub("g=", "", at$strata), 0:1)
  c(setNames(at$pstate[, 2], paste0(paths, "incidence")), setNames(at$std.err[, 2], paste0(paths, "std_error")))
}
gray <- function(rows, ...) with(rows, cmprsk::cuminc(when, cause, g, ...))$Tests[1, "stat"]

fit <- survfit(Surv(when, factor(cause)) ~ g, rows)
lost <- summary(fit, rmean = 10)$table[4:6, "rmean"]
case(command("g", "--times 3,9 --restrict 10"), of_curves(fit), `gray/statistic` = gray(rows),
     setNames(lost, sprintf("curves/%d/restricted_mean/estimate", 0:2)))
case(command("g + strata(year > 2004)", ""), `gray/statistic` = gray(rows, strata = rows$year > 2004))
repeated <- rows[rep(seq_len(n), rows$w), ]
case(command("g", "--times 3,9 --weights w"), of_curves(survfit(Surv(when, factor(cause)) ~ g, repeated)), `gray/statistic` = gray(repeated))
case(command("g", "--pairwise"), `pairwise_tests/c - a/statistic` = gray(rows[rows$g != "b", ]))

# The error of the time lost is that of the infinitesimal jackknife.
first <- rows[rows$g == "a", ]
area <- function(weights) {
  curve <- survfit(Surv(when, factor(cause)) ~ 1, first, weights = weights)
  sum(curve$pstate[, 2] * diff(pmin(c(curve$time, Inf), 10)))
}
case(command("g", "--restrict 10"), `curves/a/restricted_mean/std_error` = sqrt(sum(grad(area, rep(1, nrow(first)))^2)))

fit <- coxph(Surv(when, cause == 2) ~ x + g, rows, control = coxph.control(eps = 1e-12, toler.chol = 1e-13))
case('regress "Surv(ceiling(time), status * (1 + (trials > 9))) ~ x + g" rows.csv --family cox --cause 2', of_model(fit))
case('test ../saved/schema-3-cause.json "x = 0"', statistic = coef(summary(fit))["x", "z"]^2)

means <- summary(survfit(Surv(time, status) ~ g, d), rmean = 10)$table
tests <- sapply(c("c", "b", "a"), function(other) survdiff(Surv(time, status) ~ g, d[d$g != other, ])$chisq)
case('survival "Surv(time, status) ~ g" rows.csv --restrict 10 --pairwise',
     estimates(c(`c - a` = means[3, "rmean"] - means[1, "rmean"]), sum(means[c(1, 3), "se(rmean)"]^2), "contrasts"),
     field(p.adjust(unname(pchisq(tests, 1, lower.tail = FALSE))), "p_value", "pairwise_tests"))

# Fine and Gray's model, whose errors allow for the estimate of the censoring.
fine_gray <- function(flags = "") paste('regress "Surv(ceiling(time), status * (1 + (trials > 9))) ~ x + g" rows.csv --family fine_gray --cause 1', flags)
crr <- function(rows) with(rows, cmprsk::crr(when, cause, model.matrix(~ x + g)[, -1], gtol = 1e-12, maxiter = 50))
fit <- crr(rows)
case(fine_gray(), estimates(fit$coef, fit$var), log_likelihood = fit$loglik)
case(fine_gray("--weights w"), estimates(crr(repeated)$coef, crr(repeated)$var))
curves <- predict(fit, model.matrix(~ x + g, rows)[1:3, -1])
incidences <- field(c(curves[findInterval(c(3, 9), curves[, 1]), -1]), "estimate", "predictions")
case("predict {0} rows.csv --incidence 3,9", incidences, saved = fine_gray())
case("predict ../saved/schema-3-fine-gray.json rows.csv --incidence 3,9", incidences)

# A split follow-up, against survSplit.
pieces <- transform(survSplit(Surv(time, status) ~ ., transform(d, id = seq_len(n)), cut = c(3, 8), episode = "period"), period = factor(period))
split <- function(terms, flags) sprintf('regress "Surv(time, status) ~ %s" rows.csv --split 3,8 %s', terms, flags)
fit <- coxph(Surv(tstart, time, status) ~ g + x:period, pieces, control = coxph.control(eps = 1e-12, toler.chol = 1e-13))
case(split("g + x:period", "--family cox"), of_model(fit), log_likelihood = fit$loglik[2], n = n, censored = sum(d$status == 0))
case(split("g + x:period", "--family cox --se hc0"), of_model(fit, vcov(update(fit, cluster = id)) * n / (n - 1)))
case('test ../saved/schema-3-split.json "x:period1 = 0"', statistic = coef(summary(fit))["x:period1", "z"]^2)
rates <- glm(status ~ x + period + offset(log(time - tstart)), poisson, pieces, control = tight)
case(split("x + period", "--family exponential --ci wald"), field(sqrt(diag(vcov(rates))), "std_error"))
