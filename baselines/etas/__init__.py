"""The temporal ETAS model (Ogata 1988), in linear time."""
