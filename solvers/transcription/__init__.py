"""What the optimising methods share, free of any orbits: meshes, the quadrature scheme and the correction loop."""
