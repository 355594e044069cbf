# Smooths, against mgcv's gam(method = "REML").
suppressMessages(library(mgcv))
settled <- gam.control(epsilon = 1e-12, scale.est = "pearson", newton = list(conv.tol = 1e-11))
additive <- function(formula, ...) gam(formula, data = d, method = "REML", control = settled, ...)
of_additive <- function(fit, names = rownames(summary(fit)$s.table)) {
  table <- summary(fit)$s.table[seq_along(names), , drop = FALSE]
  c(estimates(summary(fit)$p.coeff, vcov(fit)[names(summary(fit)$p.coeff), names(summary(fit)$p.coeff)]),
    field(setNames(table[, "edf"], names), "edf", "smooths"))
}
predicted <- function(fit, rows = new, ...) {
  made <- predict(fit, rows, se.fit = TRUE, type = "response", ...)
  estimates(unname(c(made$fit)), diag(c(made$se.fit)^2), "predictions")
}
d$g <- factor(d$g)

for (terms in c("s(z) + x", "s(z, bs = 'cr', k = 6) + g", "s(z, bs = 'cc', k = 10)", "g + s(z, by = g, k = 5)", "s(z, by = x)", "te(x, z)",
                "te(x, z, k = c(4, 6), bs = c('cr', 'cc'))")) {
  fit <- additive(as.formula(paste("curve ~", terms)))
  command <- sprintf('regress "curve ~ %s" rows.csv', terms)
  case(command, of_additive(fit), sigma = sqrt(fit$sig2), deviance = deviance(fit), tolerance = 1e-3)
  case("predict {0} new.csv", saved = command, field(unname(c(predict(fit, new))), "estimate", "predictions"), tolerance = 1e-3)
}
small <- curve ~ s(z, bs = "cr", k = 6) + g
fit <- additive(small)
case("predict ../saved/schema-2-smooth.json new.csv", predicted(fit), tolerance = 1e-3)

# A prediction's variance is averaged over the smoothness, by REML times a prior that is uniform in the sd of the bends.
rho <- log(fit$sp) + seq(-8, 8, 0.25)
others <- lapply(rho, function(rho) additive(small, sp = exp(rho)))
weights <- proportions(exp(fit$gcv.ubre - sapply(others, `[[`, "gcv.ubre") - (rho - log(fit$sp)) / 2))
squares <- sapply(others, function(other) with(predict(other, new, se.fit = TRUE), se.fit^2) + (predict(other, new) - predict(fit, new))^2)
averaged <- estimates(unname(c(predict(fit, new))), diag(c(squares %*% weights)), "predictions")
case("predict {0} new.csv", saved = 'regress "curve ~ s(z, bs = \'cr\', k = 6) + g" rows.csv', averaged, tolerance = 0.01)
case("predict ../saved/schema-3-smooth.json new.csv", averaged, tolerance = 0.01)

# mgcv's surface depends a little on the unit of length, and ours is that of the longer side.
side <- diff(range(d$x))
fit <- additive(curve ~ s(I(x / side), I(z / side), k = 15))
case('regress "curve ~ s(x, z, k = 15)" rows.csv', of_additive(fit, "s(x,z)"), deviance = deviance(fit), tolerance = 1e-3)

fit <- additive(two ~ s(x) + s(exposure))
table <- summary(fit)$s.table
case('regress "two ~ s(x) + s(exposure)" rows.csv', field(table[, "Ref.df"], "reference_df", "smooths"),
     field(table[, "p-value"], "p_value", "smooths"), tolerance = 5e-3)
fit <- additive(event ~ s(curve) + s(heavy), family = binomial)
table <- summary(fit)$s.table
case('regress "event ~ s(curve) + s(heavy)" rows.csv --family binomial', of_additive(fit), log_likelihood = c(logLik(fit)),
     field(table[, "p-value"], "p_value", "smooths"), tolerance = 5e-3)

case('regress "count ~ s(heavy) + offset(log(exposure))" rows.csv --family poisson',
     of_additive(additive(count ~ s(heavy) + offset(log(exposure)), family = poisson)), tolerance = 1e-3)
case('regress "count ~ s(heavy)" rows.csv --family quasipoisson',
     of_additive(additive(count ~ s(heavy), family = quasipoisson)), tolerance = 1e-3)
case('regress "size ~ s(heavy)" rows.csv --family gamma --link log',
     of_additive(additive(size ~ s(heavy), family = Gamma("log"))), tolerance = 1e-3)
case('regress "cbind(successes, trials - successes) ~ s(heavy)" rows.csv --family probit',
     of_additive(additive(cbind(successes, trials - successes) ~ s(heavy), family = binomial("probit"))), tolerance = 1e-3)
case('regress "y ~ s(heavy)" rows.csv --weights w', of_additive(gam(y ~ s(heavy), data = d, weights = w, method = "REML")), tolerance = 1e-3)
case('regress "spread ~ s(heavy)" rows.csv --family negative_binomial --fix theta=2',
     of_additive(additive(spread ~ s(heavy), family = negbin(2))), tolerance = 1e-3)
fit <- additive(y ~ s(heavy) + factor(firm))
case('regress "y ~ s(heavy) + absorb(firm)" rows.csv', `smooths/s(heavy)/edf` = summary(fit)$edf, sigma = sqrt(fit$sig2), tolerance = 1e-3)

# A random intercept is a smooth to mgcv, and REML is exact for both.
d$firm <- factor(d$firm)
fit <- additive(y ~ s(heavy) + z + s(firm, bs = "re"))
case('regress "y ~ s(heavy) + z + (1 | firm)" rows.csv', of_additive(fit, "s(heavy)"), sigma = sqrt(fit$sig2), tolerance = 1e-3)

# mgcv's errors for such families are by the observed information too. With b = 0, its second link is the logarithm.
# On heavy, whose greatest value stands alone, mgcv's own search fails as it takes that row's sd towards 0.
fit <- additive(list(y ~ s(curve), ~ s(x)), family = gaulss(b = 0))
stopifnot(max(abs(fit$outer.info$grad)) < 1e-5)
case('regress "y ~ s(curve); sd ~ s(x)" rows.csv', field(setNames(summary(fit)$edf, c("s(curve)", "sd.s(x)")), "edf", "smooths"),
     log_likelihood = c(logLik(fit)), tolerance = 1e-3)
fit <- additive(list(size ~ s(heavy), ~ 1, ~ 1), family = gevlss(link = list("identity", "identity", "identity")))
case('regress "size ~ s(heavy)" rows.csv --family gev', `smooths/s(heavy)/edf` = summary(fit)$edf, log_likelihood = c(logLik(fit)),
     tolerance = 1e-3)
d[c("g", "firm")] <- lapply(d[c("g", "firm")], as.character)
