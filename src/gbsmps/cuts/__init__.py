"""Stage 3: order the modes, and find the Schmidt states of every cut."""
