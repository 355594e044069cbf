# Blocks and losses that meet only because a regression is made of them, against survival, mgcv, lme4, glmmTMB, glmnet and
# clubSandwich.
suppressMessages({ library(lme4); library(glmnet) })
exact <- coxph.control(eps = 1e-12, toler.chol = 1e-13, iter.max = 100)
regress <- function(formula, flags = "") sprintf('regress "%s" rows.csv %s', formula, flags)
slopes <- c("x", "z")

fit <- coxph(Surv(time, status) ~ x + z + firm, d, control = exact)
case(regress("Surv(time, status) ~ x + z + absorb(firm)", "--family cox --ml"),
     estimates(coef(fit)[slopes], vcov(fit)[slopes, slopes]), log_likelihood = fit$loglik[2])

# Laplace's approximation of a frailty model, from the penalised partial likelihood at each variance.
levels <- model.matrix(~ 0 + firm, d)
laplace <- function(p) {
  precision <- exp(-2 * p[["ln_sd"]])
  fixed <- d$x * p[["x"]] + d$z * p[["z"]]
  at <- function(effects) coxph(Surv(time, status) ~ levels + offset(fixed), d, init = effects, control = coxph.control(iter.max = 0))
  effects <- rep(0, ncol(levels))
  for (step in 1:8) {
    detail <- coxph.detail(suppressWarnings(here <- at(effects)))
    information <- apply(detail$imat, 1:2, sum) + diag(precision, ncol(levels))
    effects <- effects + solve(information, colSums(detail$score) - precision * effects)
  }
  here$loglik[1] - 0.5 * precision * sum(effects^2) - 0.5 * determinant(information / precision)$modulus[[1]]
}
best <- optim(c(coef(fit)[slopes], ln_sd = -1.5), laplace, control = list(fnscale = -1, reltol = 1e-13))
case(regress("Surv(time, status) ~ x + z + (1 | firm)", "--family cox"), field(best$par[slopes], "estimate"),
     log_likelihood = best$value, tolerance = 1e-4)
case('test ../saved/schema-3-frailty.json "x = 0"', field(best$par[["x"]], "estimate", "equations"), tolerance = 1e-4)

fit <- mgcv::gam(time ~ z + s(x, k = 6, bs = "cr"), data = d, weights = status, family = mgcv::cox.ph(), method = "REML")
case(regress("Surv(time, status) ~ z + s(x, k = 6, bs = 'cr')", "--family cox --ties breslow"), field(coef(fit)["z"], "estimate"), tolerance = 1e-3)

closely <- lmerControl(optCtrl = list(xtol_abs = 1e-12, ftol_abs = 1e-14))
fit <- lmer(y ~ x + z + factor(year) + (1 | firm), d, control = closely)
case(regress("y ~ x + z + absorb(year) + (1 | firm)"), estimates(fixef(fit)[slopes], vcov(fit)[slopes, slopes]),
     field(as.data.frame(VarCorr(fit))$sdcor, "estimate", "variance_components"), tolerance = 1e-5)
fit <- lmer(y ~ x + z + (1 | firm), d, control = closely)
# CR2 is that of least squares on the rows once each group's have been whitened.
whitener <- with(as.data.frame(VarCorr(fit)), solve(t(chol(vcov[1] * tcrossprod(levels) + diag(vcov[2], n)))))
whitened <- lm(whitener %*% d$y ~ 0 + I(whitener %*% model.matrix(fit)))
case(regress("y ~ x + z + (1 | firm)", "--cluster firm"),
     estimates(fixef(fit), clubSandwich::vcovCR(whitened, cluster = d$firm, type = "CR2")), tolerance = 1e-4)

tweedie <- function(formula, ...) glmmTMB::glmmTMB(formula, d, family = glmmTMB::tweedie(), ...)
fit <- tweedie(loss ~ x + z + (1 | firm))
case(regress("loss ~ x + z + (1 | firm)", "--family tweedie --quadrature 1"), field(fixef(fit)$cond, "estimate"),
     log_likelihood = logLik(fit)[[1]], tolerance = 1e-3)
case("predict ../saved/schema-3-tweedie-mixed.json new.csv", field(predict(fit, new, type = "response"), "estimate", "predictions"), tolerance = 1e-3)
fit <- tweedie(loss ~ x + z, dispformula = ~z)
case(regress("loss ~ x + z; dispersion ~ z", "--family tweedie"), estimates(fixef(fit)$cond, vcov(fit)$cond),
     log_likelihood = logLik(fit)[[1]], tolerance = 1e-3)

fit <- coef(glmnet(as.matrix(d[slopes]), d$grade, "multinomial", alpha = 0, lambda = c(1, 0.3, 0.05), thresh = 1e-16), s = 0.05)
against_first <- unlist(lapply(names(fit)[-1], function(class) setNames((fit[[class]] - fit[[1]])[slopes, 1], paste0(class, ".", slopes))))
case(regress("grade ~ x + z", "--family multinomial --penalty ridge --lambda 0.05"), field(against_first, "estimate"), tolerance = 1e-5)
odds <- exp(sapply(fit, function(class) as.numeric(cbind(1, new$x, new$z) %*% class)))
case("predict ../saved/schema-3-penalised-multinomial.json new.csv", field(c(t(odds / rowSums(odds))), "estimate", "predictions"), tolerance = 1e-5)
