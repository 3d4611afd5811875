"""Print the plateau model's tables."""

from pathlib import Path

from joblib import Memory

from benchmarks import tables
from benchmarks.plateau import power, real
from benchmarks.plateau.scenarios import WITH_CLIFFS, WITHOUT


def main() -> None:
    names = ("cliffs", "no_cliffs", "carbayes", "agreement", "speed", "st_louis")
    parser = tables.parser(__doc__, names)
    parser.add_argument("--checkpoint", type=Path, help="a folder that keeps each finished fit")
    parser.add_argument("--replicates", type=int, default=40)
    parser.add_argument("--short", action="store_true", help="two chains of 500 draws, once")
    arguments = parser.parse_args()
    data = arguments.data
    remember = Memory(arguments.checkpoint, verbose=0).cache
    ours = "plateau, short" if arguments.short else "plateau"
    parts = {
        "cliffs": (power.carolina, remember, arguments.replicates, ours, WITH_CLIFFS),
        "no_cliffs": (power.carolina, remember, arguments.replicates, ours, WITHOUT),
        "carbayes": (power.against_carbayes, remember, ours),
        "agreement": (real.agreement, data),
        "speed": (real.speed, data),
        "st_louis": (real.st_louis,),
    }
    for name in arguments.parts or names:
        part, *given = parts[name]
        tables.show(str(part.__doc__), part(*given))


if __name__ == "__main__":
    main()
