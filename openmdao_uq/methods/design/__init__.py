"""Design under uncertainty, on one surrogate of the design and the inputs."""
