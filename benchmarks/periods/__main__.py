"""Print the tables of the models in time."""

from pathlib import Path

from joblib import Memory

from benchmarks import tables
from benchmarks.periods import power, published, speed
from benchmarks.periods.shared_cuts import shared_cuts


def main() -> None:
    names = ("carbayesst", "cliffs", "changes", "growth", "large", "correlated", "walks")
    names += ("knorr_held", "spain", "michigan", "shared_cuts")
    parser = tables.parser(__doc__, names)
    parser.add_argument("--checkpoint", type=Path, help="a folder that keeps each finished fit")
    parser.add_argument("--replicates", type=int, default=20)
    arguments = parser.parse_args()
    study = (Memory(arguments.checkpoint, verbose=0).cache, arguments.replicates)
    parts = {
        "carbayesst": (speed.against_carbayesst, arguments.data),
        "cliffs": (power.cliffs, *study),
        "changes": (power.changes, *study),
        "growth": (speed.growth,),
        "large": (speed.large,),
        "correlated": (speed.against_mvst, arguments.data),
        "walks": (speed.walks,),
        "knorr_held": (published.knorr_held, arguments.data),
        "spain": (published.spain, arguments.data),
        "michigan": (published.michigan, arguments.data),
        "shared_cuts": (shared_cuts, arguments.replicates),
    }
    for name in arguments.parts or names:
        part, *given = parts[name]
        tables.show(str(part.__doc__), part(*given))


if __name__ == "__main__":
    main()
