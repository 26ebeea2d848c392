"""Balance protocols, one module for each dialect. `registry` lists them."""
