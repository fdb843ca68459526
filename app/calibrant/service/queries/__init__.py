"""Reading stored campaigns, and exporting them."""
