# The analysis of variance of one fit and the means of cells, against car, emmeans and glmmTMB.
suppressMessages(library(emmeans))
d$half <- ifelse(d$year > 2004, "late", "early")
cells <- "g * factor(year > 2004)"
terms_of <- function(table, columns, rows = seq_len(nrow(table))) {
  unlist(unname(Map(function(column, key) field(unname(table[rows, column]), key, "terms"), columns, names(columns))))
}
of_squares <- c(sum_of_squares = "Sum Sq", df = "Df", statistic = "F value", p_value = "Pr(>F)")
of_wald <- c(df = "Df", statistic = "Chisq", p_value = "Pr(>Chisq)")
sums <- list(g = contr.sum, half = contr.sum)

saved <- sprintf('regress "y ~ x + %s" rows.csv', cells)
fit <- lm(y ~ x + g * half, d, contrasts = sums)
case("anova {0} --type 1", terms_of(anova(fit), of_squares, 1:4), saved = saved)
case("anova {0}", terms_of(car::Anova(fit), of_squares, 1:4), `residual/sum_of_squares` = deviance(fit), saved = saved)
case("anova {0} --type 3", terms_of(car::Anova(fit, type = 3), of_squares, 2:5), saved = saved)

compared <- function(contrasts) with(summary(contrasts, infer = TRUE), {
  c(field(estimate, "estimate", "contrasts"), field(SE, "std_error", "contrasts"), field(p.value, "p_value", "contrasts"),
    field(lower.CL, "lower", "contrasts"), field(upper.CL, "upper", "contrasts"))
})
means <- suppressMessages(emmeans(fit, ~g))
case("means {0} rows.csv --of g --balanced --pairwise --adjust bonferroni", field(summary(means)$emmean, "estimate", "means"),
     field(summary(means)$SE, "std_error", "means"), compared(contrast(means, "revpairwise", adjust = "bonferroni")), saved = saved)

# The largest of several t statistics, from mvtnorm with far more points than its default.
simultaneous <- function(contrasts) {
  set.seed(1)
  table <- summary(contrasts, adjust = "none")
  inside <- function(limit) {
    mvtnorm::pmvt(rep(-limit, nrow(table)), rep(limit, nrow(table)), df = table$df[1], corr = cov2cor(vcov(contrasts)),
                  algorithm = mvtnorm::GenzBretz(2e6, 1e-6))
  }
  critical <- uniroot(function(limit) inside(limit) - 0.95, c(2, 3), tol = 1e-6)$root
  p_values <- field(1 - vapply(abs(table$t.ratio), inside, 0), "p_value", "contrasts")
  c(p_values[p_values > 0.01], field(table$estimate + critical * table$SE, "upper", "contrasts"))
}
case("means {0} rows.csv --of g --balanced --pairwise --adjust tukey", simultaneous(contrast(means, "revpairwise")), saved = saved,
     tolerance = 1e-3)
case("means {0} rows.csv --of g --balanced --versus a --adjust dunnett", simultaneous(contrast(means, "trt.vs.ctrl")), saved = saved,
     tolerance = 1e-3)

saved <- sprintf('regress "count ~ x + %s" rows.csv --family poisson --se hc0', cells)
fit <- glm(count ~ x + g * half, poisson, d, contrasts = sums, control = tight)
robust <- vcovHC(fit, "HC0")
for (type in 2:3) {
  table <- suppressMessages(car::Anova(fit, type = type, test.statistic = "Wald", vcov. = robust))
  case(paste("anova {0} --type", type), terms_of(table, of_wald, 1:4 + (type == 3)), saved = saved, tolerance = 1e-5)
}
ratios <- summary(contrast(suppressMessages(emmeans(fit, ~g, vcov. = robust)), "trt.vs.ctrl", adjust = "none"), infer = TRUE, type = "response")
case("means {0} rows.csv --of g --balanced --versus a --ratio --adjust none", field(ratios$ratio, "estimate", "contrasts"),
     field(ratios$asymp.LCL, "lower", "contrasts"), field(ratios$p.value, "p_value", "contrasts"), saved = saved, tolerance = 1e-5)

saved <- sprintf('regress "Surv(time, status) ~ x + %s" rows.csv --family cox', cells)
fit <- coxph(Surv(time, status) ~ x + g * half, d, control = coxph.control(eps = 1e-12, toler.chol = 1e-13))
case("anova {0}", terms_of(car::Anova(fit, test.statistic = "Wald"), of_wald), saved = saved, tolerance = 1e-5)

fit <- maximise(function(p) {
  mean <- exp(p[["(Intercept)"]] + p[["x"]] * d$x)
  sum(dnbinom(d$spread, size = mean / p[[3]], mu = mean, log = TRUE))
}, c(`(Intercept)` = 1, x = 0.5, excess = 2))
case('regress "spread ~ x" rows.csv --family negative_binomial_1', estimates(fit$at[1:2], fit$covariance[1:2, 1:2]), log_likelihood = fit$value,
     tolerance = 1e-5)
d$half <- NULL
