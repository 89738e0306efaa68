"""The tables of other publishers, and how each turns into the product's own columns."""
