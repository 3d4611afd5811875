"""Print the tables of the Laplace approximation."""

from pathlib import Path

from joblib import Memory

from benchmarks import tables
from benchmarks.laplace import accuracy, factors, speed, tmb

JOBS = ("spain_car", "spain_miar", "tracts_car")


def main() -> None:
    names = ("accuracy", "tmb", "factors", *JOBS)
    parser = tables.parser(__doc__, names)
    parser.add_argument("--checkpoint", type=Path, help="a folder that keeps each exact fit")
    arguments = parser.parse_args()
    remember = Memory(arguments.checkpoint, verbose=0).cache
    parts = {
        "accuracy": (accuracy.accuracy, arguments.data, remember),
        "tmb": (tmb.against_tmb, arguments.data, remember),
        "factors": (factors.factors,),
    } | {job: (speed.against_nuts, arguments.data, job) for job in JOBS}
    for name in arguments.parts or names:
        part, *given = parts[name]
        tables.show(str(part.__doc__), part(*given))


if __name__ == "__main__":
    main()
