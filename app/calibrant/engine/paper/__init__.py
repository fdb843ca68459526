"""The policy of Frazier, Powell and Simão (2009). Section and equation numbers are the paper's."""
