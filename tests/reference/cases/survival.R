# Cox's model, Kaplan-Meier curves, strata and cure fractions, against the survival package and written-out likelihoods.
exact <- coxph.control(eps = 1e-12, toler.chol = 1e-13, iter.max = 100)
cox <- function(text, ...) {
  formula <- as.formula(text, env = globalenv())
  eval(substitute(coxph(formula, d, control = exact, ...)), globalenv())
}
command <- function(formula, flags = "") sprintf('regress "%s" rows.csv --family cox %s', formula, flags)
of_cox <- function(fit) c(of_model(fit), log_likelihood = fit$loglik[2], concordance = unname(fit$concordance["concordance"]))
# A saved fit pools the means of its risk sets, which moves an error by up to 3% and an estimate not at all.
pooled_case <- function(command, saved, expect, tolerance = 1e-6) {
  case(command, saved = saved, expect[endsWith(names(expect), "estimate")], tolerance = tolerance)
  case(command, saved = saved, expect[!endsWith(names(expect), "estimate")], tolerance = 0.03)
}
of_zph <- function(fit) {
  tests <- cox.zph(fit)$table
  c(field(tests[, "chisq"], "statistic", "proportional_hazards"), field(tests[, "p"], "p_value", "proportional_hazards"))
}

for (ties in c("efron", "breslow")) {
  for (formula in c("Surv(time, status) ~ x + z + g", "Surv(ceiling(time), status) ~ x * g + offset(z)",
                    "Surv(floor(entry), ceiling(time), status) ~ x + z + strata(g)",
                    "Surv(time, status) ~ ns(x, 3) + z + strata(g, year > 2004)")) {
    fit <- cox(formula, ties = ties)
    case(command(formula, paste("--ties", ties)), of_cox(fit), of_zph(fit), aic = AIC(fit), bic = BIC(fit),
         `overall_test/statistic` = 2 * diff(fit$loglik), intervals(exp(confint(fit)), "hazard_ratios"))
  }
}

tied <- "Surv(floor(entry), ceiling(time), status) ~ x + g"
case(command(tied, "--weights exposure --weight-kind sampling"), of_cox(cox(tied, weights = exposure / mean(exposure))))
repeated <- coxph(as.formula(tied), d[rep(seq_len(n), d$w), ], control = exact)
case(command(tied, "--weights w"), of_cox(repeated), of_zph(repeated))
# The rows without a loss are one cluster, and so the clusters are many.
fit <- cox(paste(tied, "+ cluster(loss)"), weights = w / mean(w))
case(command(paste(tied, "+ cluster(loss)"), "--weights w --weight-kind sampling"), of_cox(fit))
fit <- cox(paste(tied, "+ cluster(firm)"), weights = w / mean(w))
case(command(tied, "--weights w --weight-kind sampling --cluster firm --se hc0"), of_model(fit, vcov(fit) * 24 / 23))
case(command(tied, "--se hc0"), of_model(cox(tied, cluster = seq_len(n))))

plain <- "Surv(ceiling(time), status) ~ x + z + g"
fit <- coxph(Surv(ceiling(time), status) ~ x + z + g, d, control = exact)
case(command(plain, "--drop1"), field(setNames(drop1(fit, test = "Chisq")$LRT[-1], c("x", "z", "g")), "statistic", "term_tests"))
smaller <- cox("Surv(ceiling(time), status) ~ x")
case("anova {0} {1}", saved = c(command("Surv(ceiling(time), status) ~ x"), command(plain)),
     `fits/1/statistic` = 2 * (fit$loglik[2] - smaller$loglik[2]))
root <- function(value) {
  sqrt(2 * (fit$loglik[2] - coxph(Surv(ceiling(time), status) ~ z + g + offset(value * x), d, control = exact)$loglik[2]))
}
case(command(plain, "--ci profile"), intervals(rbind(x = profile_ends(root, coef(fit)[["x"]], sqrt(vcov(fit)[1, 1])))))
case("score {0} rows.csv", saved = command(plain), log_likelihood = fit$loglik[2], concordance = unname(fit$concordance["concordance"]))
case("predict {0} new.csv", saved = command(plain),
     field(unname(exp(drop(sweep(model.matrix(~ x + z + g, new)[, -1], 2, colMeans(model.matrix(fit))) %*% coef(fit)))), "estimate", "predictions"))

# Firth's penalty, with the information that coxph gives at any point.
at <- function(p) coxph(Surv(ceiling(time), status) ~ x + I(status == 0 & z > 1.8), d, init = p, iter.max = 0)
firth <- maximise(function(p) with(at(p), loglik[2] - 0.5 * log(det(var))), c(x = -0.5, z = -2))
case(command("Surv(ceiling(time), status) ~ x + I(status == 0 & z > 1.8)", "--firth"),
     estimates(unname(firth$at), at(firth$at)$var), tolerance = 1e-5)

stratified <- "Surv(entry, time, status) ~ x + z + strata(g)"
for (formula in c(plain, paste(stratified, "+ cluster(loss)"), paste(stratified, "+ cluster(firm)"))) {
  fit <- coxph(as.formula(formula), d, control = exact, model = TRUE)
  curves <- survfit(fit, new)
  past <- summary(curves, times = 4)
  chances <- c(field(c(past$surv), "estimate", "predictions"), field(c(past$std.err), "std_error", "predictions"),
               intervals(cbind(c(past$lower), c(past$upper)), "predictions"))
  # Few clusters have CR2, so these chances are only for the fit that schema 2 saved.
  if (grepl("firm", formula)) break
  pooled_case("predict {0} new.csv --exceed 4", command(formula), chances)
  medians <- quantile(curves, 0.5)
  case("predict {0} new.csv --quantile 0.5", saved = command(formula), field(unname(c(medians$quantile)), "estimate", "predictions"),
       # Pooled means can move the end of a median's interval by a step.
       if (formula == plain) intervals(cbind(c(medians$lower), c(medians$upper)), "predictions"))
}
case("predict ../saved/schema-2-cox.json new.csv --exceed 4", chances)
case("predict ../saved/schema-3-cox.json new.csv --exceed 4", field(c(past$surv), "estimate", "predictions"))

# An average of survival curves has the errors of the coefficients and, apart from those, of the baseline.
fit <- coxph(Surv(time, status) ~ x + g, d, control = exact, x = TRUE)
risk_sets <- function(p) sapply(d$time[d$status == 1 & d$time <= 5], function(t) sum(exp(fit$x %*% p)[d$time >= t]))
average <- function(p, level) mean(exp(-(sum(1 / risk_sets(p[1:3])) + p[4]) * exp(p[1] * d$x + c(a = 0, b = p[[2]], c = p[[3]])[level])))
both <- list(at = c(coef(fit), baseline = 0), covariance = as.matrix(Matrix::bdiag(vcov(fit), sum(risk_sets(coef(fit))^-2))))
saved <- command("Surv(time, status) ~ x + g")
pooled_case("means {0} rows.csv --of g --exceed 5", saved,
     delta(both, function(p) sapply(c("a", "b", "c"), average, p = p), "means", c("a", "b", "c")), tolerance = 1e-5)
slope <- function(p) {
  hazard <- (sum(1 / risk_sets(p[1:3])) + p[4]) * exp(fit$x %*% p[1:3])
  c(mean(-p[1] * hazard * exp(-hazard)), average(p, "b") - average(p, "a"))
}
pooled_case("effects {0} rows.csv --exceed 5", saved, delta(both, slope, "effects", c("x", "gb")), tolerance = 1e-5)

design <- model.matrix(~ x + z + g + heavy + two, d)[, -1]
net <- glmnet::glmnet(design, Surv(d$time, d$status), family = "cox", lambda = 0.04, thresh = 1e-20)
case(command("Surv(time, status) ~ x + z + g + heavy + two", "--penalty lasso --lambda 0.04"),
     field(setNames(c(as.matrix(coef(net))), colnames(design)), "estimate"), tolerance = 1e-5)
spreads <- apply(design[, 1:2], 2, function(column) sqrt(mean((column - mean(column))^2)))
ridge <- maximise(function(p) {
  coxph(Surv(entry, time, status) ~ x + z + strata(g), d, init = p, iter.max = 0)$loglik[2] - 0.1 * n * sum((p * spreads)^2) / 2
}, c(x = -0.5, z = 0.3))
case(command("Surv(entry, time, status) ~ x + z + strata(g)", "--penalty ridge --lambda 0.1"), field(ridge$at, "estimate"))

# Kaplan-Meier.
of_curves <- function(fit, limit) {
  table <- summary(fit, rmean = limit)$table
  past <- summary(fit, times = c(3, 8))
  medians <- quantile(fit, 0.5)
  paths <- function(rest) paste0("curves/", 0:2, "/", rest)
  at <- function(name) paste0("curves/", rep(0:2, each = 2), "/times/", 0:1, "/", name)
  setNames(
    c(medians$quantile, medians$lower, medians$upper, table[, "rmean"], past$surv, past$std.err, past$lower, past$upper),
    c(paths("median/estimate"), paths("median/lower"), paths("median/upper"), paths("restricted_mean/estimate"),
      at("survival"), at("std_error"), at("lower"), at("upper")))
}
curves <- function(formula, flags = "") sprintf('survival "%s" rows.csv --times 3,8 --restrict 10 %s', formula, flags)
fit <- survfit(Surv(ceiling(time), status) ~ g, d)
test <- survdiff(Surv(ceiling(time), status) ~ g, d)
case(curves("Surv(ceiling(time), status) ~ g"), of_curves(fit, 10), `log_rank/statistic` = test$chisq, field(test$exp, "expected", "curves"),
     setNames(summary(fit, rmean = 10)$table[, "se(rmean)"], paste0("curves/", 0:2, "/restricted_mean/std_error")),
     `curves/a/times/1/at_risk` = summary(fit, times = 8)$n.risk[1])
case(curves("Surv(time, status) ~ g + strata(year)"), `log_rank/statistic` = survdiff(Surv(time, status) ~ g + strata(year), d)$chisq)
case(curves("Surv(entry, time, status) ~ g"), of_curves(survfit(Surv(entry, time, status) ~ g, d), 10),
     `log_rank/statistic` = coxph(Surv(entry, time, status) ~ g, d)$score)
case(curves("Surv(time, status) ~ g", "--weights w"), of_curves(survfit(Surv(time, status) ~ g, d[rep(seq_len(n), d$w), ]), 10),
     `log_rank/statistic` = survdiff(Surv(time, status) ~ g, d[rep(seq_len(n), d$w), ])$chisq)
case(curves("Surv(entry, time, status) ~ g", "--weights exposure --weight-kind sampling"),
     of_curves(survfit(Surv(entry, time, status) ~ g, d, weights = exposure / mean(exposure), id = seq_len(n), robust = TRUE), 10),
     `log_rank/statistic` = c(coxph(Surv(entry, time, status) ~ g, d, weights = exposure, cluster = seq_len(n))$rscore))

# Parametric models.
fit <- survreg(Surv(time, status) ~ x + z + strata(g) + cluster(loss), d, control = survreg.control(rel.tolerance = 1e-13))
case('regress "Surv(time, status) ~ x + z + strata(g) + cluster(loss)" rows.csv --family weibull',
     estimates(coef(fit), vcov(fit)[1:3, 1:3]), log_likelihood = fit$loglik[2], field(setNames(-log(fit$scale), 3:5), "estimate"))
log_weibull <- function(p, scale) {
  cbind(dweibull(d$time, p["shape"], scale, log = TRUE), pweibull(d$time, p["shape"], scale, FALSE, TRUE))
}
fit <- maximise(function(p) sum(log_weibull(p, exp(predictor(~ x + z, p)))[cbind(1:n, 2 - d$status)]), c(zeros(~ x + z, intercept = 2), shape = 1))
case('regress "Surv(time, status) ~ x + z" rows.csv --family weibull', delta(fit, function(p) exp(-p["shape"] * p[2:3]), "hazard_ratios", c("x", "z")))

trial <- read.csv("../../data/relapse.csv")
with_cure <- function(cure, density, survival) sum(log(ifelse(trial$relapsed == 1, (1 - cure) * density, cure + (1 - cure) * survival)))
fit <- maximise(function(p) with_cure(p[3], dlnorm(trial$months, p[1], p[2]), plnorm(trial$months, p[1], p[2], FALSE)),
                c(meanlog = 2, sdlog = 1, cure = 0.4))
case("fit lognormal ../../data/relapse.csv --column months --event relapsed --cure --quantiles 0.3 --exceed 40", of_maximum(fit),
     delta(fit, function(p) qlnorm(0.3 / (1 - p[3]), p[1], p[2]), "quantiles"),
     delta(fit, function(p) p[3] + (1 - p[3]) * plnorm(40, p[1], p[2], FALSE), "exceedances"), tolerance = 1e-5)
is_treated <- trial$arm == "treated"
fit <- maximise(function(p) {
  scale <- exp(p[1] + p[2] * is_treated)
  with_cure(plogis(p[4] + p[5] * is_treated), dweibull(trial$months, p[3], scale), pweibull(trial$months, p[3], scale, FALSE))
}, c(`(Intercept)` = 3, armtreated = 0.1, shape = 1, `cure.(Intercept)` = -0.5, cure.armtreated = 0.5))
saved <- 'regress "Surv(months, relapsed) ~ arm; cure ~ arm" ../../data/relapse.csv --family weibull --cure'
case(saved, of_maximum(fit), tolerance = 1e-5)
cured <- delta(fit, function(p) plogis(p[4] + 0:1 * p[5]), "means", c("control", "treated"))
case("means {0} ../../data/relapse.csv --of arm --parameter cure", saved = saved, cured, tolerance = 1e-5)
for (schema in 2:3) case(sprintf("means ../saved/schema-%d-cure.json ../../data/relapse.csv --of arm --parameter cure", schema), cured, tolerance = 1e-5)
