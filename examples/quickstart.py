"""Fit a clustered and an interval-censored model, summarise and compare them, and plot survival."""

import options

import pymc_aft as aft

COLUMNS = ["mean", "sd", "lower", "upper", "time_ratio", "p_value", "ess_bulk", "r_hat"]


def main() -> None:
    arguments = options.parser(__doc__).parse_args()
    sampling = options.start(arguments)

    print("Recurrent infections in the CGD trial, with an effect for each patient\n")
    model = aft.Model("Surv(time, event) ~ trtmt + inher + age + (1 | id)", aft.datasets.load("cgd"))
    print(model)
    idata = model.fit(**sampling)
    print(model.summary(idata)[COLUMNS].round(3), end="\n\n")
    print(aft.loo(model, idata))

    print("\nBreast retraction, seen only between visits\n")
    fits = {}
    for family in ("mixture", "lognormal"):
        model = aft.Model("Surv(lower, upper) ~ chemo", aft.datasets.load("cosmesis"), family)
        fits[family] = model, model.fit(**sampling)
    model, idata = fits["mixture"]
    print(model.summary(idata)[COLUMNS].round(3), end="\n\n")
    print(aft.compare(fits))

    ax = aft.plot_survival(model, idata, by="chemo")
    ax.set(xlabel="Months after treatment", ylabel="Probability of no retraction")
    options.save(ax.figure, arguments.output / "survival.png")


if __name__ == "__main__":
    main()
