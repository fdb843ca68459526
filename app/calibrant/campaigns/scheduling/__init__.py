"""The periodic work: who is there to do it, what is due, and whose turn it is."""
