# Which of mlefit and lme4 or glmmTMB reaches the higher likelihood, on seeded random mixed models with each peer's defaults.
# Run `Rscript benches/mixed.R BINARY [COUNT [FIRST]]`. It needs lme4, glmmTMB and jsonlite.
arguments <- c(commandArgs(trailingOnly = TRUE), NA, NA)
numbers <- ifelse(is.na(arguments[3]), 1, as.integer(arguments[3])) - 1 + seq_len(ifelse(is.na(arguments[2]), 2000, as.integer(arguments[2])))
# glmer finds its modes to about three decimals of the log-likelihood, so a smaller gap is no difference.
same <- 0.005
terms <- c("(1 | g)", "(x | g)", "(x || g)", "(1 | g) + (1 | h)", "(1 | g/h)")
families <- c(gaussian = 0.5, logit = 0.2, poisson = 0.2, negative_binomial = 0.05, beta = 0.05)

draw <- function(family) {
  groups <- sample(c(5, 10, 30), 1)
  g <- sample(groups, groups * sample(c(6, 12), 1), TRUE)
  h <- sample(4, length(g), TRUE)
  x <- rnorm(length(g))
  sds <- sample(c(0, 0.3, 1), 3, TRUE)
  eta <- 0.3 + (0.5 + 0.5 * rnorm(groups, sd = sds[1])[g]) * x + rnorm(groups, sd = sds[2])[g] + rnorm(4, sd = sds[3])[h]
  y <- switch(family, gaussian = rnorm(eta, eta), logit = rbinom(eta, 1, plogis(eta)), poisson = rpois(eta, exp(eta)),
              negative_binomial = rnbinom(eta, 2, mu = exp(eta)), beta = pmin(pmax(rbeta(eta, 9 * plogis(eta), 9 * plogis(-eta)), 1e-6), 1 - 1e-6))
  data.frame(y, x = sample(c(1, 1, 100), 1) * (x + sample(c(0, 0, 10), 1)), g, h)
}

theirs <- function(formula, family, rows) {
  fit <- switch(family, gaussian = lme4::lmer(formula, rows), logit = lme4::glmer(formula, rows, binomial),
                poisson = lme4::glmer(formula, rows, poisson), negative_binomial = glmmTMB::glmmTMB(formula, rows, glmmTMB::nbinom2),
                beta = glmmTMB::glmmTMB(formula, rows, glmmTMB::beta_family()))
  if (inherits(fit, "glmmTMB")) -fit$fit$objective else c(logLik(fit))
}

file <- file.path(dirname(tempdir()), "mlefit-mixed.csv")
one <- function(number) {
  set.seed(number)
  family <- sample(names(families), 1, prob = families)
  formula <- paste("y ~ x +", sample(terms, 1))
  write.csv(draw(family), file, row.names = FALSE)
  printed <- suppressWarnings(system2(arguments[1], c("regress", shQuote(formula), file, "--family", family, if (family != "gaussian") "--quadrature 1", "--format json"), TRUE, FALSE, timeout = 60))
  ours <- tryCatch(jsonlite::fromJSON(printed), error = function(error) list(status = "unusable"))
  peer <- tryCatch(suppressWarnings(suppressMessages(theirs(as.formula(formula), family, read.csv(file)))), error = function(error) NA)
  gap <- c(ours$log_likelihood, NA)[1] - peer
  outcome <- if (is.null(ours$log_likelihood)) ours$status else if (is.na(gap)) "peer fails" else if (gap > same) "ours higher" else if (gap < -same) "peer higher" else "same"
  if (!outcome %in% c("same", "ours higher", "peer fails")) cat(number, family, formula, outcome, gap, ours$message, "\n")
  c(family = family, outcome = outcome)
}
print(addmargins(table(as.data.frame(t(sapply(numbers, one))))))
