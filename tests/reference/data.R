# All of it is simulated. Values are rounded before they are used, so that R and mlefit see the same numbers.
set.seed(20)
n <- 240
d <- data.frame(
  x = rnorm(n), z = runif(n, 0.5, 2), g = sample(c("a", "b", "c"), n, TRUE), firm = sample(sprintf("f%02d", 1:24), n, TRUE),
  year = sample(2001:2008, n, TRUE), w = sample(1:4, n, TRUE), exposure = runif(n, 0.5, 3), trials = sample(5:15, n, TRUE)
)
eta <- with(d, 0.5 * x - 0.4 * z + 0.5 * (g == "b") + rnorm(24, sd = 0.3)[factor(firm)])
life <- rweibull(n, 1.6, exp(2 + eta))
watch <- runif(n, 2, 25)
claims <- rpois(n, exp(0.8 + eta))
d <- within(d, {
  y <- 3 + 2 * eta + rnorm(n, sd = exp(0.3 * z - 0.4))
  size <- rgamma(n, 5, 5 / exp(1 + 0.4 * eta))
  heavy <- 2 + x + rt(n, 3)
  event <- rbinom(n, 1, plogis(0.3 + 1.5 * eta))
  successes <- rbinom(n, trials, rbeta(n, 6 * plogis(eta), 6 * plogis(-eta)))
  count <- rpois(n, exposure * exp(1 + eta))
  spread <- rnbinom(n, size = 2, mu = exp(1.5 + eta))
  visits <- rnbinom(n, size = 4, mu = exp(1.5 + 0.4 * x)) * rbinom(n, 1, plogis(2 - z))
  loss <- rgamma(n, 2 * claims, 1.5)
  share <- rbeta(n, 8 * exp(0.5 * z) * plogis(eta), 8 * exp(0.5 * z) * plogis(-eta))
  time <- pmin(life, watch)
  status <- as.integer(life <= watch)
  entry <- time * runif(n, 0, 0.5)
  left <- 2 * floor(time / 2)
  right <- ifelse(status == 1, left + 2, NA)
  grade <- c("g1", "g2", "g3", "g4")[findInterval(1.5 * eta + rlogis(n), c(-1.5, 0, 1.2)) + 1]
  two <- ifelse(runif(n) < 0.4, 1 + 0.5 * x + rnorm(n, sd = 0.5), 6 - 0.5 * x + rnorm(n))
  curve <- 8 * z / (0.7 + z) + rnorm(n, sd = 0.3)
})
d$left[d$left == 0] <- ifelse(d$status[d$left == 0] == 1, NA, 1)

# One sample for each shape of distribution.
s <- data.frame(
  gamma = rgamma(n, 3, 0.5), skewed = 10 + 2 * ((-log(runif(n)))^-0.12 - 1) / 0.12, t = 5 + 2 * rt(n, 4),
  lomax = 3 * (runif(n)^(-1 / 2.5) - 1), burr = 2 * (runif(n)^(-1 / 1.5) - 1)^(1 / 3), unit = rbeta(n, 2, 5),
  count = rnbinom(n, size = 3, mu = 4), bounded = rbinom(n, 12, rbeta(n, 3, 4)), shifted = 20 + rlnorm(n, 1, 0.5),
  w = sample(1:3, n, TRUE)
)
small <- data.frame(x = rlnorm(30, 0, 1))
new <- data.frame(x = c(-1, 0.5), z = c(0.8, 1.7), g = c("a", "b"), exposure = c(1, 2), firm = c("f01", "f07"))

stored <- function(rows, file) {
  rows[] <- lapply(rows, function(column) if (is.double(column)) signif(column, 5) else column)
  write.csv(rows, file, row.names = FALSE, quote = FALSE, na = "")
  read.csv(file)
}
d <- stored(d, "rows.csv")
s <- stored(s, "samples.csv")
small <- stored(small, "small.csv")
new <- stored(new, "new.csv")
new$g <- factor(new$g, sort(unique(d$g)))

# Forty subjects at up to four uneven visits, with dropout and missed visits, and one long series with gaps.
visits <- expand.grid(week = c(1, 2, 4, 7), id = 1:40)
visits <- within(visits, {
  arm <- c("a", "b")[1 + id %% 2]
  site <- paste0("s", id %% 7)
  base <- rnorm(40)[id]
  latent <- c(t(matrix(rnorm(160), 40) %*% chol(0.75^as.matrix(dist(c(1, 2, 4, 7))))))
  y <- base + 0.2 * week * (arm == "b") + rnorm(7)[factor(site)] + latent * (1 + 0.1 * week)
  count <- rpois(160, exp(1.5 + 0.3 * base + 0.7 * latent))
  rm(latent)
})
visits <- stored(visits[sample(160, 135), ], "visits.csv")
series <- data.frame(year = 1:150, x = rnorm(150), noise = c(arima.sim(list(ar = 0.7), 150)))
series <- with(series, data.frame(year, x, level = 0.01 * year + x + noise, count = rpois(150, exp(1 + 0.3 * x + 0.5 * noise))))
series <- stored(series[sample(150, 130), ], "series.csv")
