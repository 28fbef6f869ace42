"""The product on real photographs, skies and microscope stacks. docs/real.md describes the data and the scores."""
