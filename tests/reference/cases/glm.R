# Linear and generalised linear models, with each kind of error, interval, test and prediction.
regress <- function(formula, flags = "") trimws(sprintf("regress \"%s\" rows.csv %s", formula, flags))
summary_of <- function(fit) {
  table <- summary(fit)
  c(of_model(fit), field(table$coefficients[, 3], "statistic"), deviance = deviance(fit), df_residual = df.residual(fit))
}

for (formula in c("y ~ x * g + log(z)", "y ~ 0 + g + poly(x, 2)", "y ~ ns(x, df = 3) + bs(z, df = 4)")) {
  fit <- lm(as.formula(formula), d)
  table <- summary(fit)
  case(
    regress(formula), estimates(unname(coef(fit)), vcov(fit)), intervals(unname(confint(fit))), sigma = table$sigma,
    r_squared = table$r.squared, adjusted_r_squared = table$adj.r.squared, f_statistic = table$fstatistic[[1]],
    log_likelihood = logLik(fit), aic = AIC(fit), bic = BIC(fit)
  )
}
weighted <- lm(y ~ x + g, d, weights = w)
case(regress("y ~ x + g", "--weights w"), summary_of(weighted), log_likelihood = logLik(weighted))

models <- list(
  list("event ~ x + g", "binomial", c("logit", "probit", "cloglog", "cauchit")),
  list("cbind(successes, trials - successes) ~ x + g", "binomial", "logit"),
  list("cbind(successes, trials - successes) ~ x + g", "quasibinomial", "logit"),
  list("count ~ x + g + offset(log(exposure))", "poisson", "log"),
  list("spread ~ z + g", "poisson", c("sqrt", "identity")),
  list("spread ~ x + g", "quasipoisson", "log"),
  list("size ~ x + g", "gamma", c("inverse", "log", "identity")),
  list("size ~ z + g", "inverse_gaussian", c("1/mu^2", "log")),
  list("size ~ x + g", "gaussian", c("log", "inverse"))
)
for (model in models) for (link in model[[3]]) {
  family <- switch(model[[2]], gamma = Gamma, inverse_gaussian = inverse.gaussian, get(model[[2]]))
  # R's own start can lie outside a link's range, so it begins from the fit with the family's default link.
  means <- fitted(glm(as.formula(model[[1]]), family, d))
  fit <- glm(as.formula(model[[1]]), family(link), d, mustart = (means + mean(means)) / 2, control = tight)
  # R's errors are at the weights of the last iteration but one.
  fit <- update(fit, start = coef(fit))
  likelihood <- if (is.na(AIC(fit))) NULL else c(aic = AIC(fit))
  if (model[[2]] == "gamma") {
    shape <- gamma.shape(fit, it.lim = 100, eps.max = 1e-10)$alpha
    likelihood <- c(aic = 2 * (fit$rank + 1) - 2 * sum(dgamma(d$size, shape, shape / fitted(fit), log = TRUE)))
  }
  case(
    regress(model[[1]], sprintf("--family %s --link %s", model[[2]], link)), summary_of(fit), likelihood,
    null_deviance = fit$null.deviance, dispersion = summary(fit)$dispersion
  )
}
fit <- glm(size ~ x, Gamma("log"), d, weights = w, control = tight)
case(regress("size ~ x", "--family gamma --link log --weights w"), summary_of(fit))
fit <- glm(count ~ x, poisson, d, weights = w, control = tight)
case(regress("count ~ x", "--family poisson --weights w"), summary_of(fit), aic = AIC(fit))

negative <- glm.nb(spread ~ x + g, d, control = glm.control(epsilon = 1e-12, maxit = 200))
case(
  regress("spread ~ x + g", "--family negative_binomial"), summary_of(negative), theta = negative$theta,
  theta_std_error = negative$SE.theta, aic = AIC(negative), tolerance = 1e-5
)

tweedie <- function(power) glm(loss ~ x + g, statmod::tweedie(power, 0), d, control = tight)
# The density is a Poisson sum of Gammas.
compound <- function(mean, power, dispersion) {
  rate <- mean^(2 - power) / (dispersion * (2 - power))
  scale <- dispersion * (power - 1) * mean^(power - 1)
  terms <- sapply(1:150, function(k) dpois(k, rate) * dgamma(d$loss, k * (2 - power) / (power - 1), scale = scale))
  sum(ifelse(d$loss == 0, -rate, log(rowSums(terms))))
}
fit <- tweedie(1.5)
case(
  regress("loss ~ x + g", "--family tweedie --power 1.5"), summary_of(fit), dispersion = summary(fit)$dispersion,
  log_likelihood = maximise(function(p) compound(fitted(fit), 1.5, p), c(dispersion = 1))$value
)
joint <- maximise(function(p) compound(fitted(tweedie(min(max(p[[1]], 1.05), 1.95))), p[[1]], p[[2]]), c(power = 1.35, dispersion = 1.2))
case(regress("loss ~ x + g", "--family tweedie"), of_model(tweedie(joint$at[[1]])), power = joint$at[[1]], log_likelihood = joint$value)

design <- model.matrix(~ x + g, d)
information <- function(p) crossprod(design * sqrt(dlogis(drop(design %*% p))))
firth <- maximise(function(p) sum(dbinom(d$event, 1, plogis(design %*% p), TRUE)) + log(det(information(p))) / 2, zeros(~ x + g))
case(regress("event ~ x + g", "--family binomial --firth"), estimates(firth$at, solve(information(firth$at))))

line <- lm(y ~ x + g, d)
logistic <- glm(event ~ x + g, binomial, d, control = tight)
counts <- glm(count ~ x + g + offset(log(exposure)), poisson, d, control = tight)
sizes <- glm(size ~ x + g, Gamma("log"), d, control = tight)
fits <- setNames(list(line, weighted, logistic, counts, sizes), c(
  regress("y ~ x + g"), regress("y ~ x + g", "--weights w"), regress("event ~ x + g", "--family binomial"),
  regress("count ~ x + g + offset(log(exposure))", "--family poisson"), regress("size ~ x + g", "--family gamma --link log")
))
for (command in names(fits)) {
  fit <- fits[[command]]
  for (kind in 0:3) case(paste0(command, " --se hc", kind), of_model(fit, vcovHC(fit, paste0("HC", kind))))
  case(paste(command, "--cluster firm --se hc1"), of_model(fit, vcovCL(fit, ~firm, "HC1")))
  has_dispersion <- !stats::family(fit)$family %in% c("binomial", "poisson")
  tests <- drop1(fit, test = if (has_dispersion) "F" else "LRT")[-1, ]
  case(paste(command, "--drop1"), field(setNames(tests[[ncol(tests) - 1]], rownames(tests)), "statistic", "term_tests"))
  predicted <- predict(fit, new, type = "response", se.fit = TRUE)
  case("predict {0} new.csv", estimates(unname(predicted$fit), diag(predicted$se.fit^2), "predictions"), saved = command)
}
ends <- unname(predict(line, new, interval = "prediction"))
case("predict {0} new.csv", field(ends[, 2], "prediction_lower", "predictions"), field(ends[, 3], "prediction_upper", "predictions"), saved = regress("y ~ x + g"))
case(regress("event ~ x + g", "--family binomial --exponentiate"), intervals(exp(confint.default(logistic)), "exponentiated"))
root <- function(slope) sqrt(deviance(glm(event ~ g + offset(slope * x), binomial, d, control = tight)) - deviance(logistic))
ends <- profile_ends(root, coef(logistic)[["x"]], sqrt(vcov(logistic)[2, 2]))
case(regress("event ~ x + g", "--family binomial --ci profile"), `parameters/x/lower` = ends[1], `parameters/x/upper` = ends[2])
case("anova {0} {1}", `fits/1/statistic` = anova(lm(y ~ x, d), line)$F[2], saved = c(regress("y ~ x"), regress("y ~ x + g")))

for (model in list(list("y", "gaussian"), list("count", "poisson"))) {
  fit <- glm(reformulate(c("x", "z", "firm"), model[[1]]), model[[2]], d, control = tight)
  command <- regress(paste(model[[1]], "~ x + z + absorb(firm)"), paste("--family", model[[2]]))
  case(command, estimates(coef(fit)[2:3], vcov(fit)[2:3, 2:3]), deviance = deviance(fit), df_residual = df.residual(fit), aic = AIC(fit))
  case(paste(command, "--se hc3"), estimates(coef(fit)[2:3], vcovHC(fit)[2:3, 2:3]))
  case("predict {0} new.csv", field(unname(predict(fit, new, type = "response")), "estimate", "predictions"), saved = command)
}
slopes <- sapply(split(d, d$g), function(rows) coef(lm(y ~ x, rows))[[2]])
case(regress("y ~ x", "--by g"), field(slopes, "parameters/x/estimate", "groups"))
