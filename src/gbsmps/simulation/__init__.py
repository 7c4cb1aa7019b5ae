"""From a user's request to a sampler that is ready to draw, and what it will cost."""
