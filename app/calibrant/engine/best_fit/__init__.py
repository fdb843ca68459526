"""The policy for many observations: a local emulator, a likelihood, and Gauss-Newton steps."""
