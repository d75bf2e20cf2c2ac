import re
import shlex
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest

FORMULA = "region + spline(age) + log(sum_insured)"
TYPES = "TypeCity + TypeCounty + TypeMisc + TypeSchool + TypeTown"
LGPIF = [
    *("--column", "customer_id=PolicyNum", "--column", "period=Year"),
    *("--column", "claims=Freq{product}", "--column", "held=Coverage{product}"),
]


@pytest.fixture
def policies(samples):
    return samples / "simulated_policies.csv"


def test_the_samples_come_from_the_generator(cli, samples):
    cli("simulate", "policies", "-o", "simulated_policies.csv", "--sales", "simulated_sales.csv")
    for name in ("simulated_policies.csv", "simulated_sales.csv"):
        assert Path(name).read_bytes() == (samples / name).read_bytes()


def test_from_policies_to_a_selection(cli, samples, policies):
    fit = cli(
        "fit-tariff", policies, "--formula", FORMULA, "--by-product", "-o", "f.json", "--strict"
    )
    cli("fit-tariff", policies, "--kind", "severity", "--formula", "product", "-o", "s.json")
    sales = samples / "simulated_sales.csv"
    cli("fit-tariff", sales, "--kind", "sale", "--formula", "product + age", "-o", "p.json")
    applied = cli(
        *(
            "apply-tariff",
            policies,
            "--tariff",
            "f.json",
            "--tariff",
            "s.json",
            "--tariff",
            "p.json",
        ),
        *("-o", "panel.csv", "--offers", "offers.csv", "--assume", "sum_insured=typical"),
        *("--loss-ratio", 0.8, "--strict"),
    )
    for text in (fit.out, applied.out):
        assert max(map(len, text.splitlines())) <= 80
        assert len(text.splitlines()) <= 40
    assert "sum_insured is the holders' typical value" in applied.out

    cli("fit-params", "panel.csv", "-o", "params.json")
    cli("score-crosssell", "panel.csv", "--params", "params.json", "-o", "scores.csv")
    chosen = cli(
        *("select", "scores.csv", "--criterion", "ep", "--offers", "offers.csv"),
        *("--contact-cost", 15, "-o", "selection.csv", "--json"),
    ).json
    assert 0 < chosen["selected"] < chosen["prospects"]
    assert not any("no row in the offers" in warning for warning in chosen["warnings"])


def test_json_coefficients_report_and_same_bytes(cli, policies):
    words = ("fit-tariff", policies, "--formula", f"product + {FORMULA}", "--json")
    facts = cli(*words, "-o", "a.json", "--coefficients", "c.csv", "--report", "r.html").json
    cli(*words, "-o", "b.json")
    assert Path("a.json").read_bytes() == Path("b.json").read_bytes()
    assert pl.read_csv("c.csv").to_dicts() == facts["coefficients"]
    assert facts["held_out"]["deviance"] < facts["held_out"]["flat_deviance"]
    for title in ("Predicted and observed", "Effect of each term", "Effect of age"):
        assert title in Path("r.html").read_text()


def test_a_european_extract_becomes_a_panel(cli):
    text = "Nr;Jahr;Schäden;Dauer;Wert (€)\n007;2023;1;0,5;1,5\n7;2023;2;1,0;2,25\n7;2024;;0;\n"
    Path("in.csv").write_bytes(text.encode("cp1252"))
    names = {"customer_id": "Nr", "period": "Jahr", "claims": "Schäden", "exposure": "Dauer"}
    mapping = [f"--column={role}={name}" for role, name in names.items()]
    cli("fit-tariff", "in.csv", *mapping, "--formula", "log(`Wert (€)`)", "-o", "t.json")
    piped = cli(
        *("apply-tariff", "-", *mapping, "--tariff", "t.json", "-o", "-"),
        stdin=Path("in.csv").read_bytes(),
    )
    panel = pl.read_csv(piped.out.encode(), schema_overrides={"customer_id": pl.String})
    assert panel["customer_id"].to_list() == ["007", "7", "7"]
    assert panel["Wert (€)"].to_list() == [1.5, 2.25, None]
    assert panel["expected"].to_list() == pytest.approx([1, 2, 0])


def test_a_wide_file_and_another_dialect_give_the_same_bytes(cli, policies):
    rows, parts = pl.read_csv(policies), ["sum_insured", "exposure", "claims"]
    rows.pivot("product", index=["customer_id", "period", "age", "region"], values=parts).write_csv(
        "wide.csv"
    )
    Path("excel.csv").write_text(
        "Policies\n\n" + rows.write_csv(separator=";", decimal_comma=True), "utf-16"
    )
    patterns = [f"--column={name}={name}_{{product}}" for name in parts]
    outputs = set()
    for source in ([policies], ["excel.csv"], ["wide.csv", *patterns]):
        cli("fit-tariff", *source, "--formula", FORMULA, "--by-product", "-o", "t.json")
        cli("apply-tariff", *source, "--tariff=t.json", "--offers=o.csv", "--assume=sum_insured=9")
        outputs.add((Path("t.json").read_bytes(), Path("o.csv").read_bytes()))
    assert len(outputs) == 1


def test_errors_have_their_status_and_write_nothing(cli, policies):
    cli("fit-tariff", policies, "--formula", "age +", "-o", "t.json", status=2)
    assert "age" in cli("fit-tariff", policies, "--formula", "agee", "-o", "t.json", status=1).err
    cli("fit-tariff", policies, "--formula", "age", "-o", "t.json", "--strict", status=3)
    assert not list(Path().iterdir())


def test_only_fitting_needs_glum(cli, policies, monkeypatch):
    cli("fit-tariff", policies, "--formula", FORMULA, "--by-product", "-o", "t.json")
    code = (
        "import sys; sys.modules.update(dict.fromkeys(['glum', 'tabmat', 'pandas', 'sklearn']));"
        "from credsell_cli.app import main; main()"
    )
    words = ["apply-tariff", policies, "--tariff", "t.json", "-o", "p.csv"]
    subprocess.run([sys.executable, "-c", code, *words], check=True, capture_output=True)
    monkeypatch.setitem(sys.modules, "glum", None)
    assert "credsell[tariff]" in cli("fit-tariff", policies, "--formula", "age", status=1).err


def test_lgpif_wide_agrees_with_r(cli, real_data):
    """The slopes, standard errors and deviances are from R's glm on the held line-years."""
    wide, size = real_data / "lgpif_wide.csv", "log(`Coverage{product}`)"
    refused = cli("fit-tariff", wide, *LGPIF, "--formula", size, status=1)
    assert "not held" in refused.err
    assert "9 rows" in refused.err

    def fit(*words):
        facts = cli("fit-tariff", wide, *LGPIF, "--drop-invalid", "--json", *words).json
        slope = next(row for row in facts["coefficients"] if row["term"] == size)
        return slope["estimate"], slope["model_se"], facts["fits"][0]["deviance"]

    formula = f"--formula={size} + {TYPES}"
    found = fit(f"{formula} + lnDeductBC", "--product=BC", "-o", "bc.json")
    assert found == pytest.approx((1.124831, 0.014437, 11723.577476), abs=1e-6)
    others = [f"--product={line}" for line in ("IM", "PN", "PO", "CN", "CO")]
    found = fit(formula, "--by-product", *others[:2])
    assert found == pytest.approx((0.811355, 0.064997, 1339.969570), abs=1e-6)
    found = fit(f"--formula={size}", "--kind=severity", "--column=amount=Claim{product}", others[0])
    assert found[:2] == pytest.approx((0.327575, 0.090966), abs=1e-6)

    fit(formula, "--by-product", *others, "--holdout=0", "-o", "rest.json")
    tariffs = ("--tariff", "bc.json", "--tariff", "rest.json")
    cli("apply-tariff", wide, *LGPIF, "--drop-invalid", *tariffs, "-o", "panel.csv")
    keys = ["customer_id", "period", "product", "claims"]
    ours = pl.read_csv("panel.csv", infer_schema_length=None).filter(pl.col("expected") > 0)
    theirs = pl.read_csv(real_data / "lgpif_panel.csv")
    assert ours.select(keys).sort(keys).equals(theirs.select(keys).sort(keys))


def test_the_how_to_ends_with_a_selection(cli, samples, real_data):
    page = (samples.parent / "docs" / "from-extract-to-campaign.md").read_text()
    script = "".join(re.findall(r"```sh\n(.*?)```", page, re.DOTALL)).replace("\\\n", "")
    Path("data").symlink_to(real_data)
    Path("lgpif.toml").write_text(re.search(r"<<'END'\n(.*?)END", script, re.DOTALL)[1])
    for line in re.findall(r"^credsell (.*)", script.replace("$types", TYPES), re.MULTILINE):
        cli(*shlex.split(line))

    chosen = pl.read_csv("selection.csv")
    wide = pl.read_csv(real_data / "lgpif_wide.csv", infer_schema_length=None)
    theirs = wide.filter(pl.col("PolicyNum").is_in(chosen["customer_id"].to_list()))
    assert theirs["CoverageIM"].max() == 0
    assert theirs.filter(Year=2010).height == chosen.height
    assert f"{chosen.height} of {pl.read_csv('scores.csv').height} here" in page


def test_french_motor_has_a_period_in_each_column_name(cli, real_data):
    facts = cli(
        *("fit-tariff", real_data / "french_motor_wide.csv.gz", "--formula", "1", "--holdout", 0),
        *("--column", "claims=NbClaim{period}", "--column", "exposure=Expo{period}", "--json"),
    ).json
    wide = pl.read_csv(real_data / "french_motor_wide.csv.gz", infer_schema_length=None)
    claims, years = (
        wide.select(f"^{name}.*$").sum().to_numpy().sum() for name in ("NbClaim", "Expo")
    )
    assert facts["coefficients"][0]["relativity"] == pytest.approx(claims / years)
