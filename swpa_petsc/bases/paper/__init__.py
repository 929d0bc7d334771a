"""The basis of the paper: packets of the infinite chain, cut off after a given number."""
