"""The stages joined up. What `gbsmps` itself exports from here is public; the rest is not."""
