"""Ask and tell, in memory. Stored campaigns decide through this too."""
