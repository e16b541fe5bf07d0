"""An output's distribution, from runs or from a surrogate: moments, tails and their derivatives."""
