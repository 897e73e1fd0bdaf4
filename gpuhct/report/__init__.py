"""Results for people and scripts: a terminal summary, JSON, and an HTML page."""
