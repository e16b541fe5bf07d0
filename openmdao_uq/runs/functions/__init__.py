"""Plain functions as models. Each is put in a Problem, and so gets all that a Problem has."""
