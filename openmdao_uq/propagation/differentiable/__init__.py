"""An output's distribution as a smooth function of runs at fixed points, for optimizers."""
