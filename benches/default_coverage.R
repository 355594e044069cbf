# How often R's default 95% intervals hold the truth, in designs of default_coverage.rs.
# `Rscript benches/default_coverage.R` prints R's column of the table in docs/uncertainty.md. It needs evd, sandwich, lmtest, lme4 and AER.

samples <- 1000

grouped <- function(groups, size, sd = 0.7, confounding = 0) {
  g <- rep(seq_len(groups), each = size)
  effect <- rnorm(groups, sd = sd)[g]
  x <- confounding * effect + rnorm(length(g))
  data.frame(g = factor(g), a = g %% 2, x = x, predictor = x + effect)
}

flood <- function(hazard) (hazard^-0.1 - 1) / 0.1

# Each design gives the two ends of an interval, and the truth.
designs <- list(
  "GEV, 30 rows: 100-year flood (`confint` of `evd::fgev`)" = function() {
    c(confint(evd::fgev(flood(rexp(30)), prob = 0.01))["quantile", ], flood(-log(0.99)))
  },
  "Weibull regression, 12 rows: slope (`confint` of `survreg`)" = function() {
    d <- grouped(1, 12, sd = 0)
    c(confint(survival::survreg(survival::Surv(exp(predictor) * sqrt(rexp(12))) ~ x, d))["x", ], 1)
  },
  "6 clusters, linear: treatment (`coefci` with `vcovCL`)" = function() {
    d <- transform(grouped(6, 20), y = predictor + rnorm(120))
    c(lmtest::coefci(lm(y ~ a + x, d), vcov. = sandwich::vcovCL, cluster = d$g)["a", ], 0)
  },
  "mixed, 6 groups, Poisson: treatment (the z test of `glmer`)" = function() {
    d <- transform(grouped(6, 8), y = rpois(48, exp(1 + predictor)))
    c(confint(lme4::glmer(y ~ a + x + (1 | g), d, poisson), method = "Wald")["a", ], 0)
  },
  "absorbed, 80 levels of 6, probit: slope (the z test of `glm` with a factor)" = function() {
    d <- transform(grouped(80, 6, confounding = 0.5), y = predictor + rnorm(480) > 0)
    c(confint.default(glm(y ~ x + g, binomial("probit"), d))["x", ], 1)
  },
  "instruments with an F near 3: slope (`confint` of `AER::ivreg`)" = function() {
    z <- matrix(rnorm(600), 200)
    w <- rnorm(200)
    error <- rnorm(200)
    x <- 0.1 * rowSums(z) + 0.5 * w + 0.8 * error + 0.6 * rnorm(200)
    c(confint(AER::ivreg(I(x + w + error) ~ x + w | z + w))["x", ], 1)
  }
)

cat("| design and quantity | covers | has no fit |\n| --- | ---: | ---: |\n")
for (name in names(designs)) {
  set.seed(1)
  holds <- replicate(samples, {
    ends <- tryCatch(suppressMessages(suppressWarnings(designs[[name]]())), error = function(e) rep(NA, 3))
    ends[1] <= ends[3] && ends[3] <= ends[2]
  })
  cat(sprintf("| %s | %.1f%% | %.1f%% |\n", name, 100 * mean(holds, na.rm = TRUE), 100 * mean(is.na(holds))))
}
