"""Pure functions of the IR: where jobs go, how many, and what kind of network that makes."""
