# Resampled intervals of a skewed sample of 30, where they differ from each other and from Wald's by far more than the
# tolerance, which allows for the randomness of 20,000 resamples.
set.seed(1)
mean_of <- function(x, rows) mean(x[rows])
ends <- boot::boot.ci(boot::boot(small$x, mean_of, 400000), conf = 0.8, type = c("perc", "bca"), L = small$x - mean(small$x))
command <- "fit normal small.csv --resamples 19999 --level 0.8 --ci"
case(paste(command, "bootstrap"), `parameters/mean/lower` = ends$percent[4], `parameters/mean/upper` = ends$percent[5], tolerance = 0.015)
case(paste(command, "bca"), `parameters/mean/lower` = ends$bca[4], `parameters/mean/upper` = ends$bca[5], tolerance = 0.015)
wald <- mean(small$x) + qnorm(c(0.1, 0.9)) * sqrt(mean((small$x - mean(small$x))^2) / 30)
stopifnot(abs(ends$bca[4:5] / wald - 1) > 0.03, abs(ends$bca[4:5] / ends$percent[4:5] - 1) > 0.03)

# A simulated exponential's rate is the estimate over a Gamma(n, n), so the bias-corrected percentiles have a closed form.
bias <- qnorm(pgamma(1, 30, 30, lower.tail = FALSE))
ends <- 1 / mean(small$x) / qgamma(pnorm(2 * bias + qnorm(c(0.025, 0.975))), 30, 30, lower.tail = FALSE)
case("fit exponential small.csv --resamples 19999 --ci parametric", `parameters/rate/lower` = ends[1], `parameters/rate/upper` = ends[2], tolerance = 0.015)

# A simulated slope is normal about the estimate.
line <- lm(y ~ x, d)
ends <- coef(line)[["x"]] + qnorm(c(0.025, 0.975)) * sqrt(vcov(line)[2, 2])
case("regress y~x rows.csv --resamples 4999 --ci parametric", `parameters/x/lower` = ends[1], `parameters/x/upper` = ends[2], tolerance = 0.015)
slope <- function(rows, chosen) coef(.lm.fit(cbind(1, rows$x[chosen]), rows$y[chosen]))[2]
ends <- boot::boot.ci(boot::boot(d[c("x", "y")], slope, 50000), type = "perc")$percent[4:5]
case("regress y~x rows.csv --resamples 4999 --ci bootstrap", `parameters/x/lower` = ends[1], `parameters/x/upper` = ends[2], tolerance = 0.015)
