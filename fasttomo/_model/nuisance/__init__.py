"""Parameters that the counts depend on, beside the state. Each file holds one block of them."""
