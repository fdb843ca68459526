"""What a belief says, in the user's own names and units."""
