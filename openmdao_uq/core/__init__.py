"""What every layer shares: estimates, limits, named variables, the model protocol and messages."""
