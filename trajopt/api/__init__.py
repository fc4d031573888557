"""The public entry points that join the layers: `solve`, `validate`, `load_result` and `Solution`."""
