"""What the outputs would settle to at any point, and how sure that is. It knows no targets."""
