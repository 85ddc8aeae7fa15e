# Fits one of the four kidney models of Sahu et al. (1997) with JAGS.
# Arguments: the model's number, the CSV file of rows, the CSV file for the draws. Prints CPU seconds.
suppressMessages(library(rjags))
arguments <- commandArgs(trailingOnly = TRUE)
number <- as.integer(arguments[1])
rows <- read.csv(arguments[2])
given <- list(n = nrow(rows), id = rows$id, x = cbind(rows$age, rows$female))
starts <- list(beta = c(0, 0), precision = 1, .RNG.name = "base::Mersenne-Twister", .RNG.seed = 1)
frailty <- if (number == 4) "b[g] ~ dnorm(0, precision); w[g] <- exp(b[g])" else "w[g] ~ dgamma(precision, precision)"
if (number %% 2 == 0) {
  given <- c(given, list(limit = rows$time, beyond = 1 - rows$event, time = ifelse(rows$event == 1, rows$time, NA)))
  starts <- c(starts, list(Intercept = -5, shape = 1, time = ifelse(rows$event == 1, NA, rows$time + 1)))
  baseline <- "Intercept ~ dnorm(0, 0.001); shape ~ dgamma(1, 0.001)"
  row <- "time[i] ~ dweib(shape, exp(Intercept) * risk[i]); beyond[i] ~ dinterval(time[i], limit[i])"
} else {
  edges <- c(0, 11, 16, 26, 30, 48, 100, 151, 188, 323, Inf)
  exposure <- sapply(1:10, function(j) pmax(pmin(rows$time, edges[j + 1]) - edges[j], 0))
  last <- findInterval(rows$time, edges, left.open = TRUE)
  given <- c(given, list(exposure = exposure, last = last, failed = outer(last, 1:10, "==") * rows$event))
  starts <- c(starts, if (number == 1) list(hazard = rep(0.01, 10)) else list(level = rep(-4.6, 10)))
  baseline <- if (number == 1) {
    "hazard[1] ~ dgamma(0.01, 0.01); for (j in 2:10) { hazard[j] ~ dgamma(0.01, 0.01 / hazard[j - 1]) }"
  } else {
    "level[1] ~ dnorm(0, 1e-4); for (j in 2:10) { level[j] ~ dnorm(level[j - 1], 1e-4) }
     for (j in 1:10) { hazard[j] <- exp(level[j]) }"
  }
  row <- "for (j in 1:last[i]) { failed[i, j] ~ dpois(hazard[j] * exposure[i, j] * risk[i]) }"
}
text <- sprintf("model {
  %s
  for (c in 1:2) { beta[c] ~ dnorm(0, 0.001) }
  precision ~ dgamma(0.001, 0.001); sd <- 1 / sqrt(precision)
  for (g in 1:38) { %s }
  for (i in 1:n) { risk[i] <- w[id[i]] * exp(inprod(beta, x[i, ])); %s }
}", baseline, frailty, row)
spent <- system.time({
  model <- jags.model(textConnection(text), given, starts, n.adapt = 2000, quiet = TRUE)
  draws <- coda.samples(model, c("beta", "sd", if (number %% 2 == 0) "Intercept"), 30000, progress.bar = "none")
})
write.csv(as.matrix(draws), arguments[3], row.names = FALSE)
cat(spent[["user.self"]] + spent[["sys.self"]], "\n")
