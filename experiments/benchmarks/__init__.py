"""Speed and memory: of the product, of its samplers, and beside other packages."""
