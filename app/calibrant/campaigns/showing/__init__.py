"""What is shown of stored campaigns, and taken away from them."""
