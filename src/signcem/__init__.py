"""Solve −div(σ∇u) = f on pixel and voxel media where σ has high contrast and changes sign."""

__version__ = "0.1.0"
