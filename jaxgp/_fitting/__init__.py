"""Learning hyperparameters: starts, climbs, the guard for equations, outliers and averaging."""
