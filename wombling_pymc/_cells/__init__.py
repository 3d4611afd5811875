"""What a cell of a table can hold: numbers, offices' marks, codes and placeholders."""
