"""The paper's experiments and two more: seeded runs, their means, and the files that show them."""
