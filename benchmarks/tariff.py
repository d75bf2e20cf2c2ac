"""fit-tariff and apply-tariff on a million policy years, beside glum's formulas and R's glm."""

import argparse
import json
import shutil

from benchmarks.harness import DATA, credsell, measure, print_table, python, simulated

FORMULA = "product * region + spline(age, 4) + log(sum_insured)"

GLUM = """
import glum, numpy as np, polars as pl
rows = pl.read_csv({path!r}).to_pandas().astype(dict.fromkeys(["product", "region"], "category"))
formula = "product * region + cr(age, df=4, constraints='center') + np.log(sum_insured)"
model = glum.GeneralizedLinearRegressor(family="poisson", formula=formula, drop_first=True)
model.fit(rows, rows.claims, offset=np.log(rows.exposure), store_covariance_matrix=True)
means = model.predict(rows, offset=np.log(rows.exposure))
print(model.family_instance.deviance(rows.claims.to_numpy(float), means))
"""
R = """
rows <- read.csv("{path}")
fit <- glm(claims ~ product * region + splines::ns(age, 4) + log(sum_insured), poisson, rows,
           offset = log(exposure))
invisible(summary(fit))
cat(sprintf("%.2f", deviance(fit)))
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--customers", type=int, default=180_000)
    customers = parser.parse_args().customers
    path = simulated(f"policies_{customers}.csv", "policies", "--customers", customers)
    tariff = DATA / "tariff.json"

    fit = credsell("fit-tariff", path, "--formula", FORMULA, "--json", "-o", tariff)
    fits = {
        "fit-tariff --holdout 0": [*fit, "--holdout", "0"],
        "fit-tariff, with its held-out test": fit,
        "glum with its own formula (other knots)": python(GLUM.format(path=str(path))),
    }
    if shutil.which("Rscript"):
        fits["R glm"] = ["Rscript", "-e", R.format(path=path).strip()]
    apply = credsell("apply-tariff", path, "--tariff", tariff)
    offers = ["--offers", str(DATA / "offers.parquet"), "--assume", "sum_insured=typical"]
    uses = {
        "apply-tariff -o": [*apply, "-o", str(DATA / "priced.parquet")],
        "apply-tariff --offers": [*apply, *offers],
    }

    timings = {name: measure(command) for name, command in (fits | uses).items()}
    facts = json.loads(timings["fit-tariff --holdout 0"].output)
    unit = timings["fit-tariff --holdout 0"].seconds
    print_table(
        f"A Poisson tariff with {len(facts['coefficients'])} coefficients and their standard "
        f"errors, on {facts['rows']:,} rows of CSV.",
        ["run", "seconds", "CPU seconds", "ratio", "peak MiB", "deviance"],
        [
            [
                name,
                f"{timing.seconds:.1f}",
                f"{timing.cpu_seconds:.1f}",
                f"{timing.seconds / unit:.2f}",
                f"{timing.peak_mib:.0f}",
                f"{_deviance(timing.output):,.2f}" if name in fits else "",
            ]
            for name, timing in timings.items()
        ],
    )


def _deviance(output: str) -> float:
    printed = json.loads(output)
    return printed["fits"][0]["deviance"] if isinstance(printed, dict) else printed


if __name__ == "__main__":
    main()
