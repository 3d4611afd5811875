"""The BIC scan against its paper's tables, on the US counties, and against spatialreg.

Run ``python -m benchmarks.bic --data DIR``.
"""

import argparse
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import wombling_pymc as wp
from benchmarks import datasets
from benchmarks.memory import peak_gigabytes

# Tables 2 and 3 of Li, Banerjee & McBean (2011), best first. Table 3 lists one pair twice.
PUBLISHED = {
    "sar": """
        Cook/Lake Itasca/Koochiching Beltrami/Koochiching Steele/Waseca Pope/Stearns Cass/Wadena
        Todd/Wadena Murray/Redwood Traverse/Wilkin Koochiching/Lake_of_the_Woods Freeborn/Steele
        Isanti/Sherburne Clearwater/Mahnomen Renville/Yellow_Medicine Chippewa/Renville
        Cottonwood/Murray Isanti/Mille_Lacs Koochiching/St._Louis Grant/Wilkin Lyon/Redwood
        Becker/Mahnomen Cottonwood/Jackson Lincoln/Pipestone Goodhue/Olmsted Cass/Morrison
        Murray/Pipestone Morrison/Todd Redwood/Yellow_Medicine Jackson/Martin Goodhue/Wabasha
        Otter_Tail/Todd Douglas/Pope Becker/Wadena Brown/Renville Kandiyohi/Pope Benton/Morrison
        Fillmore/Houston Anoka/Isanti Blue_Earth/Brown Hubbard/Wadena Carver/McLeod Clay/Otter_Tail
        Blue_Earth/Watonwan Mille_Lacs/Morrison Murray/Nobles Dodge/Olmsted Morrison/Stearns
        Douglas/Grant Dakota/Goodhue Fillmore/Olmsted
    """,
    "car": """
        Cook/Lake Itasca/Koochiching Beltrami/Koochiching Pope/Stearns Steele/Waseca Cass/Wadena
        Todd/Wadena Renville/Yellow_Medicine Koochiching/St._Louis Clearwater/Mahnomen
        Isanti/Sherburne Chippewa/Renville Koochiching/Lake_of_the_Woods Freeborn/Steele
        Murray/Redwood Isanti/Mille_Lacs Traverse/Wilkin Cottonwood/Murray Grant/Wilkin
        Becker/Mahnomen Lyon/Redwood Goodhue/Olmsted Cottonwood/Jackson Redwood/Yellow_Medicine
        Jackson/Martin Goodhue/Wabasha Otter_Tail/Todd Lincoln/Pipestone Hubbard/Wadena
        Carver/McLeod Becker/Wadena Douglas/Pope Anoka/Isanti Cass/Morrison Kandiyohi/Pope
        Murray/Pipestone Morrison/Todd Brown/Renville Clay/Otter_Tail Blue_Earth/Watonwan
        Dodge/Olmsted Blue_Earth/Watonwan Mahnomen/Norman Le_Sueur/Scott Benton/Morrison
        Aitkin/Kanabec Dakota/Goodhue Fillmore/Houston Mille_Lacs/Morrison Dakota/Hennepin
    """,
}

SPATIALREG = """
suppressMessages({library(spdep); library(spatialreg)})
areas <- read.csv("areas.csv")
edges <- as.matrix(read.csv("edges.csv"))
full <- matrix(0, nrow(areas), nrow(areas))
full[rbind(edges, edges[, 2:1])] <- 1
refit <- function(k) {
  w <- full
  w[rbind(edges[k, ], rev(edges[k, ]))] <- 0
  neighbours <- suppressWarnings(mat2listw(w)$neighbours)
  weights <- nb2listw(neighbours, style = "B", zero.policy = TRUE)
  start <- proc.time()[["elapsed"]]
  fit <- spautolm(y ~ x, areas, weights, family = "SAR", zero.policy = TRUE)
  c(bic = BIC(fit), seconds = proc.time()[["elapsed"]] - start)
}
write.csv(t(sapply(seq_len(nrow(edges)), refit)), "refits.csv", row.names = FALSE)
"""


def paper_tables(data: Path) -> pd.DataFrame:
    """The base fits on Minnesota, and how many of the published pairs are in the top 50."""
    areas = datasets.minnesota(data, "pneumonia_influenza", authors_graph=True)
    areas = areas.with_columns(income=areas.table["income"] / 1000)
    names = areas.table["name"].map(_plain)
    rows = {}
    for model in ("sar", "car"):
        published = [frozenset(map(_plain, pair.split("/"))) for pair in PUBLISHED[model].split()]
        for normalize in (False, True):
            ranked = wp.bic.rank_edges(
                areas, "cases", ["income"], model, expected="expected", normalize=normalize
            )
            top = ranked.head(50)
            ours = [*map(frozenset, zip(names[top["left"]], names[top["right"]], strict=True))]
            rows[model, "normalised" if normalize else "0/1"] = {
                **{k: v["estimate"] for k, v in ranked.attrs["base"]["parameters"].items()},
                "published pairs": len(set(published)),
                "recovered": len(set(published) & set(ours)),
                "first in order": np.cumprod(
                    [a == b for a, b in zip(published, ours, strict=True)]
                ).sum(),
            }
    return pd.DataFrame.from_dict(rows, orient="index")


def us_counties(data: Path) -> pd.DataFrame:
    """The time of each scan of the US counties, and the peak memory of this process so far."""
    areas, rows = datasets.us_counties_diabetes(data), {}
    for model in ("sar", "car"):
        start = time.perf_counter()
        ranked = wp.bic.rank_edges(areas, "diabetes_2014", ["obesity_2014"], model)
        rows[model] = {
            "areas": len(areas),
            "borders": len(ranked),
            "seconds": time.perf_counter() - start,
            "peak GB": peak_gigabytes(),
        }
    return pd.DataFrame.from_dict(rows, orient="index")


def against_spatialreg(data: Path) -> dict[str, float] | None:
    """Time the SAR scan of Glasgow against one `spautolm` per border. None without that package.

    Only the calls of `spautolm` count towards R's time. Raises an error if the BICs differ.
    """
    if not _has_spatialreg():
        return None
    areas = datasets.glasgow(data)
    table, graph = areas.table, areas.contiguity
    areas = areas.with_columns(
        y=np.log(table["observed"] / table["expected"]), x=table["incomedep"]
    )
    start = time.perf_counter()
    ranked = wp.bic.rank_edges(areas, "y", ["x"], progressbar=False)
    seconds = time.perf_counter() - start
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        areas.table[["y", "x"]].to_csv(folder / "areas.csv")
        ends = pd.DataFrame({"i": graph.left + 1, "j": graph.right + 1})
        ends.to_csv(folder / "edges.csv", index=False)
        (folder / "refit.R").write_text(SPATIALREG)
        subprocess.run(["Rscript", "refit.R"], cwd=folder, check=True)
        peer = pd.read_csv(folder / "refits.csv")
    difference = np.abs(ranked["bic"].sort_index() - peer["bic"]).max()
    if not difference < 1e-6:
        raise AssertionError(f"The BICs differ from spatialreg's by up to {difference:.2g}.")
    return {
        "borders": len(ranked),
        "largest difference in BIC": difference,
        "seconds": seconds,
        "spatialreg seconds": peer["seconds"].sum(),
        "ratio": peer["seconds"].sum() / seconds,
    }


def _has_spatialreg() -> bool:
    probe = ["Rscript", "-e", "library(spdep); library(spatialreg)"]
    return (
        bool(shutil.which("Rscript")) and not subprocess.run(probe, capture_output=True).returncode
    )


def _plain(name: str) -> str:
    return "".join(filter(str.isalpha, name.lower().replace("saint", "st")))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder of the data sets")
    data = parser.parse_args().data
    print(paper_tables(data).round(5).to_string(), end="\n\n")
    print(us_counties(data).round(2).to_string(), end="\n\n")
    peer = against_spatialreg(data)
    if peer is None:
        print("No comparison with spatialreg: R with spdep and spatialreg is not installed.")
    else:
        print(pd.Series(peer).to_string(float_format="{:.3g}".format))


if __name__ == "__main__":
    main()
