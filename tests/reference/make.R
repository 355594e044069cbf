# Writes the seeded data in this folder, and the right values for each command on it, as one JSON file a subject.
# Run `Rscript tests/reference/make.R [SUBJECT ...]` from the project's root; `cargo test` then needs no R.
# It needs R's recommended packages, and AER, car, clubSandwich, cmprsk, emmeans, evd, glmmTMB, glmnet, jsonlite, lmerTest, mvtnorm, numDeriv, ordinal, pbkrtest, pscl, sandwich, statmod and survey.
setwd("tests/reference")
source("helpers.R")
source("data.R")
subjects <- commandArgs(trailingOnly = TRUE)
if (length(subjects) == 0) subjects <- sub("\\.R$", "", list.files("cases", "\\.R$"))
for (subject in subjects) {
  cases <- list()
  source(file.path("cases", paste0(subject, ".R")))
  lines <- vapply(cases, jsonlite::toJSON, "", auto_unbox = TRUE, digits = I(12))
  writeLines(c("[", paste(lines, collapse = ",\n"), "]"), file.path("cases", paste0(subject, ".json")))
}
