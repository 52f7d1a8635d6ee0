"""Find the time of a table's rows, and put them in its order."""
