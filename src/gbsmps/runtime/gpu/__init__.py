"""The kernels on an NVIDIA GPU: compiler.py builds them, cubins.py keeps them, and card.py launches them."""
