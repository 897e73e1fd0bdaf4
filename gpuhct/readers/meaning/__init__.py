"""What each of a file's arrays is, and which phase its samples have."""
