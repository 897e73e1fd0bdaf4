"""Files on disk: finding them, writing them whole, and our versioned container."""
