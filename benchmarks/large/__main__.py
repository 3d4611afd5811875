"""Print the tables of large maps."""

from benchmarks import tables
from benchmarks.large.runs import against_whole, growth, spain, workers, years

if __name__ == "__main__":
    parts = (against_whole, spain, years, growth, workers)
    tables.run_parts(__doc__, {part.__name__: part for part in parts})
