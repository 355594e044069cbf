# Correlated errors and structured random effects, against nlme, glmmTMB, lmerTest and pbkrtest.
suppressMessages({ library(nlme); library(glmmTMB) })
closely <- glsControl(tolerance = 1e-12, msTol = 1e-14, msMaxIter = 500, opt = "optim")
regress <- function(formula, correlation, flags = "", file = "visits.csv") {
  sprintf('regress "%s" %s --correlation "%s" %s', formula, file, correlation, flags)
}
component <- function(...) field(c(...), "estimate", "variance_components")
rho_of <- function(fit) component(rho = coef(fit$modelStruct$corStruct, unconstrained = FALSE)[[1]])
of_gls <- function(fit) c(of_model(fit), log_likelihood = logLik(fit)[[1]])
first <- visits[1:5, ]
visits <- transform(visits[order(visits$id, visits$week), ], visit = as.integer(factor(week)), time = numFactor(week))
series <- series[order(series$year), ]

fit <- gls(level ~ year + x, series, corCAR1(0.5, ~year), control = closely)
case(regress("level ~ year + x", "ar1(year)", file = "series.csv"), of_gls(fit), rho_of(fit), tolerance = 1e-5)
fit <- gls(y ~ base + arm, visits, corCAR1(0.5, ~ sqrt(week) | id), method = "ML", control = closely)
case(regress("y ~ base + arm", "ar1(sqrt(week) | id)", "--ml"), field(coef(fit), "estimate"), log_likelihood = logLik(fit)[[1]], rho_of(fit),
     tolerance = 1e-4)
fit <- gls(y ~ base + arm, visits, corCompSymm(0.5, ~ 1 | id), control = closely)
case(regress("y ~ base + arm", "cs(1 | id)"), of_gls(fit), rho_of(fit), tolerance = 1e-5)
fit <- gls(y ~ base + arm * week, visits, corSymm(form = ~ visit | id), varIdent(form = ~ 1 | visit), control = closely)
case(regress("y ~ base + arm * week", "unstructured(week | id)"), of_gls(fit), tolerance = 1e-3)
case("predict ../saved/schema-3-unstructured.json visits.csv", field(as.numeric(predict(fit, first)), "estimate", "predictions"), tolerance = 1e-3)
fit <- gls(y ~ base + arm, visits, corCAR1(0.5, ~ week | id), varExp(form = ~week), control = closely)
case(regress("y ~ base + arm; sd ~ week", "ar1(week | id)"), of_gls(fit), rho_of(fit), tolerance = 1e-4)
fit <- lme(y ~ base + arm, visits, ~ 1 | site, corCAR1(0.5, ~ week | site / id), control = lmeControl(msTol = 1e-14, opt = "optim"))
case(regress("y ~ base + arm + (1 | site)", "ar1(week | id)"), estimates(fixef(fit), vcov(fit)), log_likelihood = logLik(fit)[[1]],
     rho_of(fit), tolerance = 1e-3)

# Compound symmetry with a positive correlation is a random intercept, so both have lmerTest's degrees of freedom.
fit <- lmerTest::lmer(y ~ base + arm * factor(week) + (1 | id), visits,
                      control = lme4::lmerControl(optCtrl = list(xtol_abs = 1e-12, ftol_abs = 1e-14)))
of_terms <- function(table) c(field(table[["F value"]], "statistic", "terms"), field(table$DenDF, "df_error", "terms"))
case("anova {0} --type 3", of_terms(anova(fit, type = 3)), tolerance = 1e-3, saved = regress("y ~ base + arm * factor(week)", "cs(1 | id)"))
saved <- 'regress "y ~ base + arm * factor(week) + (1 | id)" visits.csv --df kenward-roger'
case("anova {0} --type 3", of_terms(anova(fit, type = 3, ddf = "Kenward-Roger")), tolerance = 1e-4, saved = saved)
case("anova ../saved/schema-3-kenward-roger.json --type 3", of_terms(anova(fit, type = 3, ddf = "Kenward-Roger")), tolerance = 1e-4)
means <- summary(suppressMessages(emmeans::emmeans(fit, ~arm, lmer.df = "kenward-roger")))
case("means {0} visits.csv --of arm --balanced", field(means$emmean, "estimate", "means"), field(means$SE, "std_error", "means"),
     field(means$df, "df", "means"), tolerance = 1e-4, saved = saved)

# glmmTMB's ar1() takes the levels as one step apart, and its ou() takes the times as they are.
structured <- function(ours, theirs, rows = visits, file = "visits.csv") {
  fit <- glmmTMB(theirs, rows, family = poisson)
  case(sprintf('regress "%s" %s --family poisson', ours, file), estimates(fixef(fit)$cond, vcov(fit)$cond), log_likelihood = logLik(fit)[[1]],
       tolerance = 1e-3)
  invisible(fit)
}
structured("count ~ base + ar1(0 + factor(week) | id)", count ~ base + ar1(0 + factor(week) | id))
fit <- structured("count ~ base + ar1(week | id)", count ~ base + ou(0 + time | id))
case("predict ../saved/schema-3-series.json visits.csv", tolerance = 1e-3,
     field(unname(fitted(fit))[match(rownames(first), rownames(visits))], "estimate", "predictions"))
structured("count ~ base + cs(0 + factor(week) | id)", count ~ base + cs(0 + factor(week) | id))
structured("count ~ base + diag(0 + factor(week) | id)", count ~ base + diag(0 + factor(week) | id))
structured("count ~ x + ar1(year | 1)", count ~ x + ou(0 + numFactor(year) | one), transform(series, one = 1), "series.csv")
