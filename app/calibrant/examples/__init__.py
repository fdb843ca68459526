"""Models and campaigns to try Calibrant on. They import nothing from the service."""
