"""From traces to quadratures: reading them, cutting them, their mode and the projection on it."""
