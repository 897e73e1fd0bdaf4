"""Linear maps that several layers share."""
