"""From the bytes of any output to named columns of numbers."""
