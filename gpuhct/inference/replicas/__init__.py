"""The bootstrap: drawing replicas of the data, and estimating from each."""
