"""An outbreak of influenza in a boarding school, as a model to fit to measured counts."""
