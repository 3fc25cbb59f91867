"""`neural_etas`: a network that starts as a mixture of ETAS experts."""
