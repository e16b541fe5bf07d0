"""The mathematics. A method sees a model only as a `Model`."""
