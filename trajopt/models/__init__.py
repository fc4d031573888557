"""The physical models, each written once: bodies, forces, shadow and engines."""
