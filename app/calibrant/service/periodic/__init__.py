"""The periodic work: which workers are there, what is due, and whose turn it is."""
