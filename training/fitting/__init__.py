"""From snapshots to a model: a basis, a decoder on it, and an atlas of its latent space."""
