"""The `kg` policy: a belief in every metric's curves, and the knowledge gradient of the misfit."""
