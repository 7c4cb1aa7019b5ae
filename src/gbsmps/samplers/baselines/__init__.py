"""Classical stand-ins, which an experiment has to beat."""
