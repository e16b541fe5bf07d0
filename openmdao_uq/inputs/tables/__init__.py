"""Tables of inputs as people write them. Nothing that could change a distribution is dropped."""
