"""What the models of retention and of mobility share: their inputs, their network, and their tuning to a library."""
