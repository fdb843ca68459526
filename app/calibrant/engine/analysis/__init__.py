"""What a belief implies beyond its best point: slices, curves, ranges, conflicts and checks."""
