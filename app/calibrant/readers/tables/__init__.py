"""Tables in text, in three steps: find the rows, name their columns, and sort out every line."""
