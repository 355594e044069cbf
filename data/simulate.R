# Makes the simulated files of this folder. Run it from the project's root.
set.seed(2026)
write_data <- function(name, ...) write.csv(data.frame(...), file.path("data", name), row.names = FALSE, quote = FALSE)

age <- round(runif(200, 40, 80))
life <- rweibull(200, shape = 1.5, scale = exp(6 - 0.04 * age))
watch <- runif(200, 10, 120)
write_data("trial.csv", time = round(pmin(life, watch), 2), status = as.integer(life <= watch), age = age)

dose <- rep(c(0.1, 0.3, 1, 3, 10, 30, 100), each = 4)
write_data("dose.csv", dose = dose, response = round(5 + 90 / (1 + (4 / dose)^1.3) + rnorm(28, sd = 4), 1))

write_data("flood.csv", year = 1961:2025, peak = round(400 + 130 * (rexp(65)^-0.1 - 1) / 0.1))

loss <- 4000 * (runif(900)^(-1 / 1.8) - 1)
loss <- round(loss[loss > 500.5])
write_data("claims.csv", loss = ifelse(loss > 50000, ">50000", loss))

policies <- 6000
driver <- round(runif(policies, 18, 80))
area <- sample(c("city", "rural", "town"), policies, TRUE, c(0.3, 0.3, 0.4))
exposure <- round(runif(policies, 0.2, 1), 2)
rate <- 0.25 * exp(0.9 * exp(-(driver - 18) / 8) + c(city = 0.4, rural = -0.2, town = 0)[area])
claims <- rpois(policies, exposure * rate)
cost <- round(rgamma(policies, 2 * claims, 2 / (1500 * c(city = 1, rural = 1.3, town = 1)[area])))
write_data("policies.csv", policy = sprintf("P%04d", seq_len(policies)), year = sample(2022:2025, policies, TRUE), age = driver, area = area, exposure = exposure,
           claims = claims, cost = cost)

patients <- 400
arm <- sample(rep(c("control", "treated"), patients / 2))
stage <- sample(c("II", "III"), patients, TRUE, c(0.55, 0.45))
site <- sample(c("east", "north", "west"), patients, TRUE)
age <- round(rnorm(patients, 61, 10))
is_cured <- runif(patients) < plogis(-0.4 + 0.7 * (arm == "treated") - 0.9 * (stage == "III"))
life <- rweibull(patients, 1.4, exp(2.9 + 0.15 * (arm == "treated") - 0.25 * (stage == "III") - 0.004 * (age - 61)))
life[is_cured] <- Inf
watch <- pmin(runif(patients, 48, 84), rexp(patients, 1 / 400))
write_data("relapse.csv", patient = seq_len(patients), arm = arm, site = site, stage = stage, age = age,
           months = ceiling(10 * pmin(life, watch)) / 10, relapsed = as.integer(life <= watch))

plots <- expand.grid(block = paste0("B", 1:5), fertiliser = c("none", "low", "high"), variety = c("early", "late"), stringsAsFactors = FALSE)
gain <- with(plots, c(none = 0, low = 0.9, high = 1.2)[fertiliser] + (variety == "late") * c(none = 0.1, low = 0.4, high = 1.3)[fertiliser])
plots$yield <- round(5 + gain + rnorm(5, sd = 0.4)[factor(plots$block)] + rnorm(30, sd = 0.35), 2)
write_data("barley.csv", plots[-c(7, 24), ])

patients <- 150
weeks <- c(2, 4, 8, 12)
arm <- sample(rep(c("placebo", "low", "high"), patients / 3))
baseline <- round(rnorm(patients, 24, 4))
covariance <- outer(c(3, 4, 5, 6), c(3, 4, 5, 6)) * (0.3 + 0.7 * 0.85^abs(outer(weeks, weeks, "-")))
score <- 20 + 0.7 * (baseline - 24) - outer(c(placebo = 3, low = 5, high = 8)[arm], sqrt(weeks / 12)) +
  matrix(rnorm(4 * patients), patients) %*% chol(covariance)
# A patient who does badly at one visit is the likelier to miss all the later ones.
stays <- cbind(TRUE, matrix(runif(3 * patients), patients) > plogis(-2.2 + 0.2 * (score[, 1:3] - 18)))
visits <- data.frame(patient = rep(seq_len(patients), each = 4), arm = rep(arm, each = 4), baseline = rep(baseline, each = 4),
                     week = weeks, score = round(c(t(score))))
write_data("depression.csv", visits[c(apply(stays, 1, cumprod)) == 1, ])

patients <- 300
arm <- sample(rep(c("standard", "intensive"), patients / 2))
age <- round(runif(patients, 20, 70))
ends <- cbind(relapse = rweibull(patients, 0.9, exp(3.6 + 0.6 * (arm == "intensive"))),
              death = rweibull(patients, 0.8, exp(4.2 - 0.5 * (arm == "intensive") - 0.03 * (age - 45))), alive = runif(patients, 24, 72))
write_data("transplant.csv", arm = arm, age = age, months = ceiling(10 * apply(ends, 1, min)) / 10, outcome = colnames(ends)[max.col(-ends)])

workers <- 1200
region <- sample(sprintf("r%02d", 1:60), workers, TRUE)
ability <- rnorm(workers)
distance <- round(rgamma(workers, 2, 0.08))
tuition <- round(rnorm(workers, 4, 1), 1)
experience <- round(runif(workers, 0, 25))
schooling <- round(17 - 0.035 * distance - 0.45 * tuition + ability + rnorm(60, sd = 0.5)[factor(region)] + rnorm(workers, sd = 1.4))
wage <- exp(1.6 + 0.06 * schooling + 0.02 * experience + 0.17 * ability + rnorm(60, sd = 0.15)[factor(region)] + rnorm(workers, sd = 0.25))
write_data("wages.csv", wage = round(wage, 2), schooling = schooling, experience = experience, region = region, distance = distance, tuition = tuition)

celsius <- rep(c(150, 170, 190, 220), each = 12)
life <- rweibull(48, 2.8, exp(-12.5 + 9300 / (celsius + 273.15)))
write_data("ovens.csv", celsius = celsius, hours = round(pmin(life, 8000)), failed = as.integer(life <= 8000))
