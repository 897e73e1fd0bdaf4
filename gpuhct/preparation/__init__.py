"""From what an instrument gave to calibrated samples, and checks of the data."""
