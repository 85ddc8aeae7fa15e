# Prints the CPU seconds that an installed bayesSurv takes for some sweeps of one case.
# Arguments: the case, a CSV file with its rows (times already less the origin), the number of sweeps.
suppressMessages(library(bayesSurv))
arguments <- commandArgs(trailingOnly = TRUE)
rows <- read.csv(arguments[2])
sweeps <- as.integer(arguments[3])
set.seed(1)
folder <- tempfile()
dir.create(folder)
common <- list(data = rows, dir = folder, nsimul = list(niter = sweeps, nthin = 1, nburn = sweeps %/% 5, nwrite = sweeps))
lower_triangle <- function(q, diagonal) diag(diagonal, q)[lower.tri(diag(q), diag = TRUE)]
vague <- function(count, variance) list(mean.prior = numeric(count), var.prior = rep(variance, count))
wishart <- function(q) list(prior.D = "inv.wishart", df.D = q, scale.D = lower_triangle(q, 0.002))

# Of its jump settings, Richardson and Green's keep k nearest the true posterior.
reversible_jump <- function(model, effects, coefficients, spread, centre, width) {
  chance <- c(1, rep(0.5, 28), 0)
  error <- list(
    k.prior = "poisson", poisson.k = 5, kmax = 30, pi.birth = chance, pi.split = chance, dirichlet.w = 1,
    mean.mu = centre, var.mu = width^2, shape.invsig2 = 2, shape.hyper.invsig2 = 0.2, rate.hyper.invsig2 = 0.1,
    Eb0.depend.mix = FALSE
  )
  jumps <- list(
    algorithm = "basic", transform.birth.death = "richardson.green", transform.split.combine = "richardson.green",
    transform.split.combine.parms = c(2, 2, 2, 2, 1, 1), moody.ring = c(0.1, 0.05)
  )
  nothing <- sapply(c("y", "r", "b", "u", "MHb", "regresres"), function(name) FALSE, simplify = FALSE)
  do.call(bayessurvreg1, c(common, list(
    formula = model, random = effects, prior = error, prior.beta = coefficients,
    prior.b = c(spread, type.upd = "gibbs"), prop.revjump = jumps, store = nothing, init = list(iter = 0)
  )))
}

# The priors and starting values of Komarek and Lesaffre (2007), supplement, sections 6.3 and 6.4.
doubly_censored <- function(independent) {
  smooth <- list(
    order = 3, K = 15, c4delta = 1.5, prior.lambda = "gamma", shape.lambda = 1, rate.lambda = 0.005,
    prior.scale = "gamma", shape.scale = 1, rate.scale = 0.005,
    prior.intercept = "normal", mean.intercept = 0, var.intercept = 100
  )
  both <- list(sigma = 0.2, gamma = 0, lambda = 3000)
  if (independent) {
    both <- c(both, sigma.b = 0.2, gamma.b = 0, lambda.b = 1000, intercept.b = 0, scale.b = 0.05)
    effects <- list(prior.b = smooth, prior.b2 = smooth)
  } else {
    effects <- list(priorinit.Nb = list(df.Di = 1.5, scale.Di = lower_triangle(2, 100), init.D = lower_triangle(2, 0.0025)))
  }
  common$data$tooth <- factor(rows$tooth)
  do.call(bayessurvreg3, c(common, effects, list(
    formula = Surv(onset_lower, onset_upper, type = "interval2") ~ tooth + girl + cluster(id),
    random = ~1, prior = smooth, prior.beta = vague(4, 100),
    init = c(both, list(intercept = 0.4, scale = 0.1, beta = c(-0.01, 0.01, 0.02, -0.02))),
    formula2 = Surv(event_lower, event_upper, type = "interval2") ~ tooth + girl + brush + seal + plaque + status + cluster(id),
    random2 = ~1, prior2 = smooth, prior.beta2 = vague(8, 100),
    init2 = c(both, list(intercept = 2.16, scale = 0.55, beta = c(0.03, 0, 0, -0.06, 0.35, -0.24, 0.07, -0.63)))
  )))
}

cases <- list(
  cgd = function() reversible_jump(
    Surv(time, event) ~ trtmt + inher + age + cortico + prophy + female + hosp1 + hosp2 + hosp3 + cluster(id),
    ~1, vague(9, 1000), list(prior.D = "sduniform", scale.D = 100), 3.66, 5
  ),
  multicentre = function() reversible_jump(
    Surv(lower, upper, type = "interval2") ~ x + z + cluster(id), ~z, vague(2, 100), wishart(2), 1.5, 5
  ),
  premolars = function() reversible_jump(
    Surv(lower, upper, type = "interval2") ~ girl * dmf + (girl + dmf) * (man4 + max5 + man5) + cluster(id),
    ~ man4 + max5 + man5, vague(12, 100), wishart(4), 1.8, 0.75
  ),
  caries_i = function() doubly_censored(TRUE),
  caries_d = function() doubly_censored(FALSE)
)
spent <- system.time(capture.output(cases[[arguments[1]]]()))
cat(spent[["user.self"]] + spent[["sys.self"]], "\n")
