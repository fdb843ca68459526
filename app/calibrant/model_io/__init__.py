"""A model's files: templates in, iterations out."""
