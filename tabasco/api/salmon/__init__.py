"""The public classes on salmon. Their examples start from the objects that those of `simulate_salmon` make."""
